play: ahead
scenarios: [centre-fr1-crowds]
city: 0
hours: {start: 0, stop: 48}
methods: [all-on, last-hour, timetable, sampled, shortlist, oracle]
