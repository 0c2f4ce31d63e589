"""The observation "radios": a graph over the radios, whose features are estimates of what-ifs.

`graph.RadioGraph` makes it, for a controller and for the environment alike. It keeps each report's
strongest links (`links`), routes them over shortest paths (`paths`), tallies what a change of each
radio would do (`what_ifs`), and chooses each radio's neighbours (`edges`). `columns` names the
results, and `observer` feeds it from a simulator.
"""
