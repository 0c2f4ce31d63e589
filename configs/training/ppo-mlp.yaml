# Plain SB3 PPO on the whole-network environment.
format: iabgym-training
version: 1
policy: {kind: mlp, algorithm: ppo, actions: discrete}
rl: {steps: 200000}
