# Makes the weights that the `policy` solver takes for throughput on the NR scenarios, from scratch.
format: iabgym-training
version: 1
objective: throughput
policy: {arguments: {nr: true}}
scenarios:
  - centre-fr1-nr
  - station-fr2-nr
  - {base: centre-fr1-nr, name: donors-1, area_km2: 0.13, sites: {count: 10, donors: 2}}
  - {base: station-fr2-nr, name: donors-2, area_km2: 0.154, sites: {count: 14, donors: 2}}
labels: {solver: fast, options: {iterations: 6000}, episodes: 50, hours: 10}
cloning: {steps: 5000}
dagger:
  {steps: 9000, rounds: 4, cities: 8, hours: 9, learning_rate: 0.0015, expert: {options: {iterations: 6000}}}
validation: null
