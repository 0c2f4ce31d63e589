base: demo-nr-ahead
dynamics: {history_weeks: 1, report_hours: 2}
format: iabgym-study
hours: [8, 9]
methods: [all-on, generalist]
prices_wh: [15]
scenarios:
- area_km2: 0.02
  base: centre-fr3-crowds
  sites: {count: 3}
  ues: {density_per_km2: 300}
unserved_share: 0.05
version: 1
