format: iabgym-study
hours: [8, 19]
methods:
- random
- greedy
- options: {iterations: 250}
  solver: fast
scenarios:
- area_km2: 0.02
  base: centre-fr1
  sites: {count: 3}
version: 1
