# A short cloning, then DAgger: the solver corrects the policy's own answers.
format: iabgym-training
version: 1
base: cloning
cloning: {steps: 3000}
dagger: {steps: 7000, rounds: 5, cities: 16, hours: 24, learning_rate: 0.0015}
