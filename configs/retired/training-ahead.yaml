ahead: true
scenarios: [centre-fr1-crowds]
city: 0
rl: {method: group, steps: 1500000, envs: 256, city_hours: 168, learning_rate: 0.01}
validation: {hours: 72}
