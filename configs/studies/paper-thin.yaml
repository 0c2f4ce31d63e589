# The paper's study on a few hours of Monday, with a short time limit.
format: iabgym-study
version: 1
base: paper
hours: [2, 3, 6, 10, 20]
time_limit: 4
