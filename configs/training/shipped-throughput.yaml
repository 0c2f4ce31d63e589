# Makes the weights that the `policy` solver ships for throughput, from scratch.
format: iabgym-training
version: 1
base: shipped-energy
objective: throughput
policy: {at_once: false, scale_totals: false}
labels: {options: {iterations: 3000}, episodes: 24}
cloning: {steps: 6000}
dagger: {steps: 15000, expert: {options: {iterations: 3000}}}
