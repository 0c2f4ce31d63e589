base: ahead
labels: {solver: sampled, episodes: 2, hours: 168}
cloning: {steps: 2000, batch: 128, learning_rate: 0.01}
rl: null
