# Makes the weights that the `policy` solver takes for energy on the NR scenarios, from scratch.
format: iabgym-training
version: 1
objective: energy
policy: {samples: 64, at_once: true, arguments: {nr: true}}
scenarios:
  - centre-fr1-nr
  - station-fr2-nr
  - {base: centre-fr1-nr, name: donors-1, area_km2: 0.13, sites: {count: 10, donors: 2}}
labels: {solver: fast, options: {iterations: 6000}, episodes: 80, hours: 12}
cloning: {steps: 8000}
dagger:
  {steps: 12000, rounds: 4, cities: 12, hours: 12, learning_rate: 0.0015, expert: {options: {iterations: 6000}}}
validation: null
