# `demo-ahead` on half-duplex NR relays.
format: iabgym-training
version: 1
base: demo-ahead
scenarios: [centre-fr1-nr-crowds]
