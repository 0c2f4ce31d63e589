base: demo-ahead
scenarios: [centre-fr1-nr-crowds]
methods: [all-on, timetable, sampled, oracle]
