# A minute's training: label, imitate, fine-tune.
format: iabgym-training
version: 1
objective: energy
scenarios: [centre-fr1]
labels: {solver: fast, options: {iterations: 1750}, episodes: 40, hours: 20}
cloning: {steps: 1500}
rl: {steps: 4096, arguments: {learning_rate: 0.00003}}
