# The shipped energy policy, fine-tuned for staying UEs and a cost of waking.
format: iabgym-training
version: 1
start: shipped
dynamics: {stay: 0.8, wake_cost_wh: 20}
dagger: {steps: 2000, rounds: 3, cities: 12, hours: 24, learning_rate: 0.0015}
rl: {steps: 16384, arguments: {learning_rate: 0.00003, gamma: 0.98}}
