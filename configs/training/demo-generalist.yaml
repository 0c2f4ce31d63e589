# The second policy of `iabgym demo`: a generalist, from scratch in about a minute, in small cities.
format: iabgym-training
version: 1
ahead: true
policy: {kind: generalist}
scenarios:
  - centre-fr1-nr-crowds
  - {base: centre-fr1-nr-crowds, area_km2: 0.184, sites: {count: 14, donors: 2},
     crowds: {count: 4, places: 16, place_share: 0.0125}, ues: {classes: [{demand_mbps: 6}]}}
dynamics: {radio_outage: 0.03}
rl: {method: counterfactual, steps: 20000, worlds: 8, cities: 3, changes: 24, batch: 4}
validation: null
