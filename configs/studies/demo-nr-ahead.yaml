# Two test days in the city of the training config `demo-nr-ahead`.
format: iabgym-study
version: 1
base: demo-ahead
scenarios: [centre-fr1-nr-crowds]
methods: [all-on, timetable, sampled, oracle]
