# centre-fr1-nr with two crowds that move between gathering places.
format: iabgym-scenario
version: 1
base: centre-fr1-nr
crowds: {count: 2}
