# centre-fr1 with equipment that exists: half-duplex relays, rank adaptation, and 3GPP's power model.
format: iabgym-scenario
version: 1
base: centre-fr1
sites: {half_duplex: true}
band: {rates: rank-adaptive}
radios: {power_model: tr38864-2}
ues:
  classes: [{demand_mbps: 10}]
