# The graph policy from scratch and without labels, by comparing several tries of each hour.
format: iabgym-training
version: 1
reward: log
rl: {method: group, steps: 200000, envs: 48, samples: 8, city_hours: 12}
validation: {hours: 24}
