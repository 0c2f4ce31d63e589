# Trains the weights that the `policy` controller ships, on three weeks in each of eight cities.
format: iabgym-training
version: 1
base: ahead
scenarios: [centre-fr1-crowds, centre-fr3-crowds, station-fr1-crowds, station-fr3-crowds]
city: null
rl: {steps: 3000000, city_hours: 504}
validation: null
