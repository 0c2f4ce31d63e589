# The default, in under two minutes: label hours with a solver, imitate it, then improve by RL with SB3.
format: iabgym-training
version: 1
reward: log
policy: {samples: 16}
labels: {solver: fast, options: {iterations: 1500}, episodes: 80, hours: 8}
cloning: {steps: 1000}
rl: {steps: 24000, arguments: {learning_rate: 0.0003, n_epochs: 1}}
validation: {hours: 128, checks: 1}
