start: shipped
dynamics: {stay: 0.8, wake_cost_wh: 20}
dagger:
  {steps: 6000, rounds: 4, cities: 32, hours: 24, learning_rate: 0.0015, expert: {options: {iterations: 3750}}}
rl: {steps: 49152, arguments: {learning_rate: 0.00003, gamma: 0.99}}
