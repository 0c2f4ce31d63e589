base: cloning
rl: {steps: 100000, arguments: {learning_rate: 0.00003}}
