# The Ahead track of benchmark v2: two test weeks in each of two test cities of every crowd scenario.
format: iabgym-study
version: 1
play: ahead
scenarios: [centre-fr1-crowds, centre-fr3-crowds, station-fr1-crowds, station-fr3-crowds]
cities: 2
weeks: 2
steps_only: true
methods:
  - all-on
  - last-hour
  - {name: "last-hour, 3 dB", controller: last-hour, options: {margin_db: 3}}
  - fixed
  - timetable
  - {name: "sampled, 2 ms", controller: sampled, time_limit: 0.002}
  - {name: "sampled, 20 ms", controller: sampled, time_limit: 0.02}
  - sampled
  - shortlist
  - policy
  - crowd-oracle
  - oracle
