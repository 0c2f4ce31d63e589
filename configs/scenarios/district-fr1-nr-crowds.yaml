# centre-fr1-nr-crowds four times over, with 28 sites, at the paper's demand.
format: iabgym-scenario
version: 1
base: centre-fr1-nr-crowds
area_km2: 0.368
sites: {count: 28, donors: 4}
crowds: {count: 8, places: 32, place_share: 0.00625}
ues:
  classes: [{demand_mbps: 5}]
