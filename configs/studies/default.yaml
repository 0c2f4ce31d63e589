# A first comparison of learned policies with the solvers: four hours of a day in eight test cities.
format: iabgym-study
version: 1
scenarios: [centre-fr1-nr]
cities: 8
hours: [2, 8, 14, 20]
time_limit: 3
methods:
  - all-on
  - greedy
  - local-search
  - selective-reduction
  - {solver: fast, time_limit: 0.2}
  - milp
  - {name: policy (network), solver: policy, options: {mode: network}}
  - policy
