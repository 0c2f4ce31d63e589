# One policy for any network, trained on counterfactuals. This rebuilds the shipped weights.
format: iabgym-training
version: 1
ahead: true
policy: {kind: generalist}
scenarios:
  - centre-fr1-nr-crowds
  - centre-fr1-crowds
  - {base: centre-fr1-nr-crowds, crowds: {count: 3, move: 0.1}, ues: {classes: [{demand_mbps: 5}]}}
  - centre-fr3-crowds
  - {base: centre-fr1-nr-crowds, area_km2: 0.184, sites: {count: 14, donors: 2},
     crowds: {count: 4, places: 16, place_share: 0.0125}, ues: {classes: [{demand_mbps: 5}]}}
  - centre-fr1-nr-crowds
  - station-fr1-crowds
  - {base: centre-fr1-nr, crowds: {count: 8, places: 11, move: 0.5, share: 1}}
  - {base: station-fr2-nr, crowds: {count: 2}}
  - district-fr1-nr-crowds
  - {base: centre-fr1-nr-crowds, ues: {density_per_km2: 700, classes: [{demand_mbps: 4}, {demand_mbps: 20}]}}
  - station-fr3-crowds
  - {base: centre-fr1-nr-crowds, area_km2: 0.184, sites: {count: 14, donors: 2},
     crowds: {count: 4, places: 16, place_share: 0.0125}, ues: {classes: [{demand_mbps: 8}]}}
  - {base: centre-fr1-nr, radios: {power_model: tr38864-1}, channel: {shadowing: true}}
  - {base: centre-fr1-nr-crowds, crowds: {count: 4, places: 10, share: 1, move: 0.05}}
  - {base: centre-fr1-nr-crowds, area_km2: 0.276, sites: {count: 21, donors: 3},
     crowds: {count: 6, places: 24, place_share: 0.0083}, ues: {classes: [{demand_mbps: 5}]}}
  - district-fr1-nr-crowds
  - {base: district-fr1-nr-crowds, ues: {classes: [{demand_mbps: 7}]}}
  - {base: centre-fr1-nr-crowds, area_km2: 0.552, sites: {count: 42, donors: 6},
     crowds: {count: 12, places: 48, place_share: 0.0042}, ues: {classes: [{demand_mbps: 6}]}}
  - centre-fr1-nr-crowds
rl:
  method: counterfactual
  steps: 160000
  worlds: 60
  vary:
    unserved_wh: [15, 30, 50, 50, 50, 50, 80, 150]
    radio_outage: [0, 0, 0.03, 0.03, 0.03, 0.06]
    history_weeks: [0, 1, 4, 4, 4, 4, 4, 4]
validation: null
