backhaul_margin_db: 3
calm_after_fault: 3
folder: rapp
format: iabgym-rapp
hook:
  command: [python3, ./hook.py]
  takes_all: true
  time_limit_s: 30
inbox: inbox
learning_hours: 0.25
least_history: null
most_history: 100
options: {iterations: 200}
period_s: 300
scenario: centre-fr1-nr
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
sounding_every: null
sounding_every_hours: 2
stale_after: 2.5
version: 1
