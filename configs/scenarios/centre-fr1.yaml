# The paper's first area at 3.6 GHz. This file spells out the main settings, which are also the
# defaults; the other scenarios start from it with `base`.
format: iabgym-scenario
version: 1
area_km2: 0.092
sites: {count: 7, donors: 1, sectors: 3, height_m: 10, main_dbi: 24, side_dbi: -2}
radios:
  max_w: 6.3
  idle_w: 56
  sleep_w: 39
  slope: 2.6
  rf_chains: 1
  power_steps_db: [-18, -12, -9, -6, -3, 0]
  main_dbi: 24
  side_dbi: -2
band:
  carrier_ghz: 3.6
  bandwidth_mhz: 100
  numerology: 1
  prbs: 273
  overhead: 0.14
  layers: 4
  downlink_share: 0.7
  noise_figure_db: 7
channel: {shadowing: false}
ues:
  density_per_km2: 900
  indoor_share: 0.8
  height_m: 1.5
  main_dbi: 0
  side_dbi: -17.85
  classes: [{demand_mbps: 5, share: 1}]
load: {profile: centre}
