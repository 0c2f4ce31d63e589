scenarios: [centre-fr1]
cities: 6
play: weeks
dynamics: {stay: 0.8, wake_cost_wh: 20}
methods:
  - {name: fast (blind), solver: fast, aware: false, options: {iterations: 7750}}
  - {name: fast (aware), solver: fast, options: {iterations: 7750}}
