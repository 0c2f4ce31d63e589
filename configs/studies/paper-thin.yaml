# The paper's study on six hours, from night to peak, with a shorter time limit.
format: iabgym-study
version: 1
base: paper
hours: [1, 2, 6, 20, 26, 35]
time_limit: 20
