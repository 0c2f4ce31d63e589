# The benchmark's track `recorded`: twelve test weeks of Auckland's counts, in one test city.
format: iabgym-study
version: 1
play: ahead
scenarios: [auckland]
dates:
  # Ordinary weeks, and then a lockdown, two stages of its end, and Christmas.
  [2022-03-07, 2022-10-10, 2023-05-15, 2023-09-04, 2024-03-04, 2024-08-12, 2025-03-10, 2025-06-09,
   2021-08-16, 2021-09-20, 2021-11-29, 2023-12-25]
steps_only: true
methods: [all-on, timetable, shortlist, sampled, crowd-oracle, oracle]
