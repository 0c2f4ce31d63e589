# MaskablePPO on the graph policy, from scratch.
format: iabgym-training
version: 1
rl: {steps: 200000, arguments: {learning_rate: 0.001, ent_coef: 0.005}}
