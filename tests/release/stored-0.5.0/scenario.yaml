area_km2: 0.02
band: {bandwidth_mhz: 100.0, carrier_ghz: 3.6, downlink_share: 0.7, gap_db: 3.5, layers: 4,
  mcs_table: null, noise_density_dbm_hz: -174.0, noise_figure_db: 7.0, numerology: 1,
  overhead: 0.14, prbs: 273, rates: rank-adaptive}
buildings: {all_polygons: false, centre: null, crs: null, default_height_m: 15.0,
  file: null, height_property: null, height_unit: null, layer: null, storey_m: 3.0,
  storeys_property: null}
channel:
  blocked: {constant_db: 22.4, distance: 35.3, frequency: 21.3, height: 0.3}
  depth_db_per_m: 0.5
  far: {constant_db: 32.4, distance: 40.0, frequency: 20.0, height: 9.5}
  indoor: simple
  max_depth_m: 25.0
  min_distance_m: 10.0
  near: {constant_db: 32.4, distance: 21.0, frequency: 20.0, height: 0.0}
  no_path_share: 0.0
  shadow_indoor_db: 7.0
  shadow_los_db: 4.0
  shadow_nlos_db: 7.82
  shadowing: false
  wall:
  - {loss_db: 23.0, loss_db_per_ghz: 0.3, share: 0.7}
  - {loss_db: 5.0, loss_db_per_ghz: 4.0, share: 0.3}
  wall_db: 5.0
  wall_spread_db: 6.5
crowds: {count: 0, move: 0.16666666666666666, place_share: 0.025, places: 8, share: 0.8}
format: iabgym-scenario
load:
  column: null
  date_order: null
  files: []
  profile: centre
  squares: []
  time_zone: null
name: centre-fr1-nr
radios:
  busy_w: 0.0
  idle_w: 56.0
  main_dbi: 24.0
  max_w: 6.3
  power_model: tr38864-2
  power_steps_db: [-18.0, -12.0, -9.0, -6.0, -3.0, 0.0]
  rf_chains: 1
  side_dbi: -2.0
  sleep_w: 39.0
  slope: 2.6
recorded: null
sites: {count: 3, donors: 1, file: null, half_duplex: true, height_m: 10.0, main_dbi: 24.0,
  sectors: 3, side_dbi: -2.0}
streets:
  block_m: 95.0
  building_height_m: [12.0, 32.0]
  open_share: 0.15
  plot_m: 45.0
  skew_deg: 12.0
  width_m: [7.0, 20.0]
text:
  columns: []
  decimal: null
  encoding: null
  only_rows: []
  time_format: null
ues:
  classes:
  - {demand_mbps: 10.0, share: 1.0}
  density_per_km2: 900.0
  height_m: 1.5
  indoor_share: 0.8
  main_dbi: 0.0
  side_dbi: -17.85
  spots_per_km2: 40000.0
  stay: 0.0
version: 1
