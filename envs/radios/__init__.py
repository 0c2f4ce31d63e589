"""The observation "radios": a graph whose nodes are the radios, for policies that plan ahead.

Most features are *what-ifs*: estimates of what would change if one radio slept, woke or took
another power. `graph.RadioGraph` makes the observation, for a controller and for the environment
alike. It keeps each report's strongest links (`links`), routes them over shortest paths (`paths`),
sums the what-ifs by radio (`what_ifs`), and chooses each radio's neighbours (`edges`). `columns`
names the results, and `observer` feeds it from a simulator.
"""
