# The paper's study: both areas, bands and objectives, in every hour of a week.
format: iabgym-study
version: 1
objectives: [energy, throughput]
scenarios: [centre-fr1, centre-fr3, station-fr1, station-fr3]
hours: {start: 0, stop: 168}
demands_mbps: [5, 10, 20]
time_limit: 60
methods: [greedy, local-search, selective-reduction, milp]
