# Makes the weights that the `policy` solver ships for energy, from scratch.
format: iabgym-training
version: 1
objective: energy
policy: {samples: 64, at_once: true, scale_totals: true}
scenarios:
  - centre-fr1
  - centre-fr3
  - station-fr1
  - station-fr3
  # Other kinds of street and heavier demand.
  - {base: centre-fr3, name: varied-3, streets: &streets {open_share: 0.4, block_m: 120},
     ues: {classes: &mixed [{demand_mbps: 2}, {demand_mbps: 5}, {demand_mbps: 20, share: 4}, {demand_mbps: 50, share: 0.5}]}}
  - {base: station-fr1, name: varied-1, streets: *streets, ues: {classes: *mixed}}
  # More donors, other sectors, shadowing, and crowds outdoors.
  - {base: station-fr3, name: donors-3, sites: {donors: 3, sectors: 2}, channel: {shadowing: true}, ues: {classes: *mixed}}
  - {base: centre-fr1, name: omni, sites: {count: 10, donors: 2, sectors: 1}, channel: {shadowing: true}}
  - {base: centre-fr1-crowds, name: quad, sites: {donors: 2, sectors: 4}, ues: {indoor_share: 0}}
  # As ray tracers find cities: far more loss and spread out of sight, and often no path at all. That
  # cuts sites off, and makes long chains.
  - {base: centre-fr1, name: canyons, ues: {indoor_share: 0, classes: [{demand_mbps: 20}]}, streets: *streets,
     channel: &canyons {shadowing: true, shadow_nlos_db: 20, no_path_share: 0.45, near: {constant_db: 28}, blocked: {constant_db: 38}}}
  - {base: centre-fr1, name: canyons-light, ues: {indoor_share: 0}, channel: *canyons}
  - {base: centre-fr1, name: canyons-mixed, ues: {indoor_share: 0.4, classes: *mixed}, streets: *streets, channel: *canyons}
  - {base: centre-fr1, name: canyons-indoors, ues: {indoor_share: 0.5}, channel: *canyons}
  - {base: station-fr1, name: chains, area_km2: 0.2, ues: {indoor_share: 0, density_per_km2: 350},
     channel: {shadowing: true, shadow_nlos_db: 15, no_path_share: 0.8, blocked: {constant_db: 38}}}
labels: {solver: fast, options: {iterations: 4000}, episodes: 28, hours: 9}
cloning: {steps: 7000}
dagger:
  {steps: 18000, rounds: 5, cities: 5, hours: 8, learning_rate: 0.002, expert: {options: {iterations: 4000}}}
validation: null
