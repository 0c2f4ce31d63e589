# The frozen benchmark set. Gaps are to its best-known plans and bounds.
format: iabgym-study
version: 1
objectives: [energy, throughput]
instances: [benchmark]
methods:
  - greedy
  - {solver: fast, time_limit: 1}
  - {name: policy (network), solver: policy, options: {mode: network}}
  - policy
