ahead: true
dynamics: {history_weeks: 1, report_hours: 2}
format: iabgym-training
policy:
  arguments: {message_width: 2, rounds: 1, width: 8}
  kind: generalist
rl: {learning_rate: 0.01, method: counterfactual, steps: 1000, worlds: 2}
scenarios:
- area_km2: 0.02
  base: centre-fr3-crowds
  sites: {count: 3}
  ues: {density_per_km2: 300}
validation: null
version: 1
