ahead: true
city: 0
dynamics: {history_weeks: 1, report_hours: 2}
format: iabgym-training
policy:
  arguments: {width: 16}
  kind: pooled
rl: {envs: 16, method: group, steps: 2000}
scenarios:
- area_km2: 0.02
  base: centre-fr3-crowds
  sites: {count: 3}
  ues: {density_per_km2: 300}
validation: null
version: 1
