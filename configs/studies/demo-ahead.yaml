# Two test days in the city of the training configs `ahead-ppo`, `ahead` and `demo-ahead`.
format: iabgym-study
version: 1
play: ahead
scenarios: [centre-fr1-crowds]
city: 0
hours: {start: 0, stop: 48}
methods: [all-on, last-hour, timetable, sampled, shortlist, oracle]
