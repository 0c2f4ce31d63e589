# Planning ahead in one city by RL alone: PPO with a group baseline, from reports straight to powers.
format: iabgym-training
version: 1
ahead: true
scenarios: [centre-fr1-crowds]
city: 0
policy: {kind: pooled}
rl:
  method: group
  steps: 4000000
  envs: 256
  samples: 8
  city_hours: 48
  batch: 256
  learning_rate: 0.004
  entropy: 0.08  # with too little, it settles early on a poor set of radios
  discount: 0.6
validation: null
