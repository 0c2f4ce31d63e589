# centre-fr1-nr-crowds ten times over, with 70 sites, at the paper's demand.
format: iabgym-scenario
version: 1
base: centre-fr1-nr-crowds
area_km2: 0.92
sites: {count: 70, donors: 10}
crowds: {count: 20, places: 80, place_share: 0.0025}
ues:
  classes: [{demand_mbps: 5}]
