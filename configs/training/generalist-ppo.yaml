# The generalist trained by PPO in place of counterfactuals, which is an ablation.
format: iabgym-training
version: 1
base: generalist
rl: {method: group, envs: 4, learning_rate: 0.001}
