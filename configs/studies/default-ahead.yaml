# A first comparison of a policy that plans ahead with the controllers: two test days in one city.
format: iabgym-study
version: 1
play: ahead
scenarios: [centre-fr1-nr-crowds]
hours: {start: 0, stop: 48}
methods: [all-on, timetable, sampled, generalist, oracle]
