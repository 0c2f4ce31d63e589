# Makes the weights that the `policy` solver takes for energy on the NR scenarios, from scratch.
format: iabgym-training
version: 1
objective: energy
policy: {samples: 64, at_once: true, scale_totals: true, arguments: {nr: true}}
scenarios:
  - centre-fr1-nr
  - station-fr2-nr
  - {base: centre-fr1-nr, name: donors-1, area_km2: 0.184, sites: {count: 14, donors: 2}}
  - {base: station-fr2-nr, name: donors-2, area_km2: 0.176, sites: {count: 16, donors: 2}}
labels: {solver: fast, options: {iterations: 8000}, episodes: 70, hours: 10}
cloning: {steps: 7000}
dagger:
  steps: 13000
  rounds: 4
  cities: 12
  hours: 7
  coverage: [0, 0, 0, 60, 120, 200]
  learning_rate: 0.002
  expert: {options: {iterations: 8000}}
reward: log
rl: {steps: 48000, arguments: {learning_rate: 0.00007, n_epochs: 1}}
validation: null
