# Planning ahead: the controllers over two test weeks of one city, at three prices of an unserved UE.
format: iabgym-study
version: 1
play: ahead
scenarios: [centre-fr3-crowds]
weeks: 2
prices_wh: [15, 150]
methods:
  - all-on
  - last-hour
  - fixed
  - timetable
  - sampled
  - shortlist
  - policy
  - oracle
