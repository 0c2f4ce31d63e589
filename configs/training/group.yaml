# The graph policy from scratch and without labels, by comparing several tries of each hour.
format: iabgym-training
version: 1
reward: log
rl:
  {method: group, steps: 150000, envs: 48, samples: 8, city_hours: 12, batch: 64, learning_rate: 0.0015}
validation: {hours: 24}
