cloning: {learning_rate: 0.01, steps: 300}
format: iabgym-training
labels:
  episodes: 8
  hours: 3
  options: {iterations: 250}
policy:
  arguments: {width: 8}
scenarios:
- area_km2: 0.02
  base: centre-fr1
  sites: {count: 3}
version: 1
