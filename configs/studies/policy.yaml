# The shipped policy on test cities and weeks of all four scenarios.
format: iabgym-study
version: 1
objectives: [energy, throughput]
scenarios: [centre-fr1, centre-fr3, station-fr1, station-fr3]
cities: 2
hours: {start: 4, stop: 168, step: 11}
methods:
  - {name: policy (network), solver: policy, options: {mode: network}}
  - policy
  - {solver: fast, time_limit: 0.5}
  - {solver: milp, time_limit: 3}
