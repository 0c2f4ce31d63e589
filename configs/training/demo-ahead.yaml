# Half a minute of planning ahead, by RL from scratch.
format: iabgym-training
version: 1
base: ahead
rl: {steps: 200000}
validation: null
