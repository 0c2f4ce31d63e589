# centre-fr1 with two crowds that move between gathering places, and four times the demand.
format: iabgym-scenario
version: 1
base: centre-fr1
crowds: {count: 2}
ues:
  classes: [{demand_mbps: 20}]
