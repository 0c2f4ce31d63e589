# The graph policy from scratch and without labels, by comparing several tries of each hour.
format: iabgym-training
version: 1
scenarios: [centre-fr1]
reward: log
rl:
  method: group
  steps: 350000
  envs: 48
  samples: 8
  city_hours: 12
  batch: 64
  learning_rate: 0.0015
  entropy: 0.1  # with less, some seeds settle early on a radio too many
validation: {hours: 24}
