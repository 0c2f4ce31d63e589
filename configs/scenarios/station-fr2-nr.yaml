# The station area with the equipment of centre-fr1-nr at 28 GHz, where every UE is outdoors.
format: iabgym-scenario
version: 1
base: station-fr1
sites: {half_duplex: true}
band:
  {carrier_ghz: 28, bandwidth_mhz: 400, numerology: 3, prbs: 264, overhead: 0.18, layers: 2,
   noise_figure_db: 10, rates: rank-adaptive}
radios: {power_model: tr38864-2}
ues:
  indoor_share: 0
  classes: [{demand_mbps: 20}]
