calm_after_fault: 3
folder: rapp
format: iabgym-rapp
hook:
  command: [python3, ./hook.py]
  takes_all: true
  time_limit_s: 30
inbox: inbox
least_history: 3
most_history: 100
options: {iterations: 200}
period_s: 300
settle_s: 0
sites:
- donor: true
  id: donor
  radios:
  - {id: d1}
  - {id: d2}
- id: 7
  radios:
  - {id: a1, max_w: 2}
  - {id: a2}
sounding_every: 24
stale_after: 2.5
version: 1
