base: ahead-ppo
rl: {steps: 600000, envs: 128, learning_rate: 0.006, entropy: 0.04}
