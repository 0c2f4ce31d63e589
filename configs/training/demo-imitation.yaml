# The first policy of `iabgym demo`: it imitates a solver on half-duplex NR relays, in about a minute.
format: iabgym-training
version: 1
policy: {samples: 16}
scenarios: [centre-fr1-nr]
labels: {solver: fast, options: {iterations: 1750}, episodes: 40, hours: 20}
cloning: {steps: 1500}
validation: null
