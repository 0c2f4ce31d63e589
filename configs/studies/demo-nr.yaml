# Five hours of a test city, from morning to evening, in all of which the best plans use relays.
format: iabgym-study
version: 1
scenarios: [centre-fr1-nr]
hours: [7, 10, 13, 18, 20]
time_limit: 3
methods: [all-on, greedy, {solver: fast, time_limit: 0.2}, milp]
