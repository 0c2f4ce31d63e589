# The benchmark's track `failures`: 16 test weeks in each of four test cities, in which radios fail.
format: iabgym-study
version: 1
play: ahead
scenarios: [centre-fr1-nr-crowds]
cities: 4
weeks: 16
dynamics: {radio_outage: 0.03, outage_hours: 4}
steps_only: true
methods:
  - all-on
  - last-hour
  - fixed
  - timetable
  - shortlist
  - policy
  - {name: "sampled, 20 ms", controller: sampled, time_limit: 0.02}
  - sampled
  - crowd-oracle
