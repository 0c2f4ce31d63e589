# SB3 SAC on continuous powers.
format: iabgym-training
version: 1
policy: {kind: mlp, algorithm: sac, actions: continuous}
rl: {steps: 50000, envs: 8}
