# The default's network and RL, from scratch and in about the same time: MaskablePPO without labels.
format: iabgym-training
version: 1
base: demo
labels: null
cloning: null
rl: {steps: 56000, arguments: {learning_rate: 0.001, ent_coef: 0.005}}
