# The centre area in the upper mid-band: four times the bandwidth, and far more loss through walls.
format: iabgym-scenario
version: 1
base: centre-fr1
band: {carrier_ghz: 7, bandwidth_mhz: 400, numerology: 3, prbs: 264, overhead: 0.18}
