dynamics: {history_weeks: 1, report_hours: 2}
format: iabgym-study
hours: [8, 9]
methods:
- all-on
- controller: sampled
  options: {iterations: 50}
play: ahead
scenarios:
- area_km2: 0.02
  base: centre-fr3-crowds
  sites: {count: 3}
  ues: {density_per_km2: 300}
version: 1
