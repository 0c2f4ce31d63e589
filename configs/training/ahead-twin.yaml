# Planning ahead from a briefing alone: the pooled policy imitates `shortlist` in a digital twin of
# the network, and then improves on it there by PPO. Give the briefing with --briefing FILE.
format: iabgym-training
version: 1
ahead: true
scenarios: []
policy: {kind: pooled}
labels: {solver: shortlist, episodes: 150, hours: 84}
cloning: {steps: 3000, batch: 256, learning_rate: 0.004, smoothing: 0.1}
rl:
  method: group
  steps: 1500000
  envs: 256
  samples: 4
  city_hours: 48
  batch: 512
  learning_rate: 0.0015
  entropy: 0.004  # more would undo what imitation has taught
  discount: 0.5
validation: null
