# Trains the weights that the `policy` solver ships for throughput.
format: iabgym-training
version: 1
objective: throughput
scenarios:
  - centre-fr1
  - centre-fr3
  - station-fr1
  - station-fr3
  # Other kinds of street and heavier demand, so that the policy carries over to real cities.
  - {base: centre-fr1, name: centre-fr1-varied, streets: &streets {open_share: 0.4, block_m: 120},
     ues: &ues {classes: [{demand_mbps: 2}, {demand_mbps: 5}, {demand_mbps: 20, share: 4}, {demand_mbps: 50, share: 0.5}]}}
  - {base: centre-fr3, name: centre-fr3-varied, streets: *streets, ues: *ues}
  - {base: station-fr1, name: station-fr1-varied, streets: *streets, ues: *ues}
  - {base: station-fr3, name: station-fr3-varied, streets: *streets, ues: *ues}
labels: {solver: fast, options: {iterations: 1750}, episodes: 50, hours: 16}
cloning: {seconds: 220}
dagger: {seconds: 440, rounds: 4, cities: 4, hours: 20, learning_rate: 0.0015}
