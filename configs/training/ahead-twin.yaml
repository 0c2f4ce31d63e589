# Planning ahead from a briefing alone: the pooled policy imitates `shortlist` in a digital twin of
# the network, and then improves on it there by PPO. Give the briefing with --briefing FILE.
format: iabgym-training
version: 1
ahead: true
scenarios: []
policy: {kind: pooled}
labels: {solver: shortlist, episodes: 200, hours: 84}
cloning: {steps: 3000, batch: 256, learning_rate: 0.004, smoothing: 0.1}
rl:
  method: group
  steps: 2000000
  envs: 256
  samples: 8
  city_hours: 48
  batch: 256
  learning_rate: 0.002
  entropy: 0.02
  discount: 0.6
validation: null
