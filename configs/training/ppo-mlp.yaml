# Plain PPO from scratch: SB3's own perceptron, which sets all radios at once.
format: iabgym-training
version: 1
reward: log
policy: {kind: mlp, algorithm: ppo, actions: discrete}
rl: {steps: 100000}
validation: {hours: 128, checks: 1}
