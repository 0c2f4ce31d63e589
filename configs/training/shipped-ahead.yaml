# Trains the weights that the `policy` controller ships, on three weeks in each of eight cities.
format: iabgym-training
version: 1
ahead: true
scenarios: [centre-fr1-crowds, centre-fr3-crowds, station-fr1-crowds, station-fr3-crowds]
rl: {method: group, steps: 3000000, envs: 256, city_hours: 504, learning_rate: 0.01}
validation: null
