# `demo` on half-duplex NR relays.
format: iabgym-training
version: 1
base: demo
scenarios: [centre-fr1-nr]
