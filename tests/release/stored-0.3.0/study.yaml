format: iabgym-study
hours: [8, 19]
methods: [all-on, greedy]
scenarios:
- area_km2: 0.02
  base: centre-fr1-nr
  sites: {count: 3}
version: 1
