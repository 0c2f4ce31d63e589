# A first comparison, on a test city.
format: iabgym-study
version: 1
objectives: [energy, throughput]
scenarios: [centre-fr1]
hours: [3, 6, 7, 12, 18, 20, 22]
time_limit: 3
methods:
  - random
  - all-on
  - greedy
  - {solver: fast, time_limit: 0.2}
  - milp
  - {name: policy (network), solver: policy, options: {mode: network}}
  - policy
