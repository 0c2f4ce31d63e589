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
  # Networks of donors alone, and steady demand by place.
  - {base: centre-fr1-nr-crowds, sites: {donors: 7}}
  - {base: centre-fr1-nr, area_km2: 0.06, sites: {count: 3, donors: 3}, ues: {density_per_km2: 300}}
  - {base: centre-fr1-nr, crowds: {count: 12, places: 12, move: 0, share: 1}}
  - {base: centre-fr1-nr, area_km2: 0.3, sites: {count: 12, donors: 12}, ues: {density_per_km2: 200}}
dynamics: {radio_outage: 0.03}
rl:
  method: counterfactual
  steps: 200000
  worlds: 168
  cities: 2
  vary_chance: 0.2
  vary:
    unserved_wh: [10, 15, 30, 80, 150, 500]
    wake_cost_wh: [0, 3, 30, 100, 300, 1000]
    radio_outage: [0, 0, 0, 0, 0.06]
    history_weeks: [0, 1, 1, 2]
    report_cells: [2, 3, 4, 6, 9]
    ues.side_dbi: [-25, -10, -5, 0, 0]
    ues.density_per_km2: [60, 120, 250, 500]
    ues.indoor_share: [0, 0.3]
    sites.side_dbi: [-8, 4, 10]
    sites.sectors: [1, 2, 4]
    radios.main_dbi: [15, 18, 21, 27]
    radios.side_dbi: [-8, 3, 8]
    radios.max_w: [1, 2, 20, 40, 100]
    crowds.move: [0, 0.03, 0.4]
validation: null
