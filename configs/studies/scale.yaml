# The benchmark's track `scale`: one test week in each of four cities of 28 sites and four of 70.
format: iabgym-study
version: 1
play: ahead
scenarios: [district-fr1-nr-crowds, city-fr1-nr-crowds]
cities: 4
dynamics: {radio_outage: 0.03, outage_hours: 4}
steps_only: true
methods:
  - all-on
  - last-hour
  - timetable
  - {name: "sampled, 30 ms", controller: sampled, time_limit: 0.03}
  - {name: "sampled, 1 s", controller: sampled, time_limit: 1}
  - {name: "generalist, unchecked", controller: generalist, options: {checked: false}}
  - generalist
  - oracle
