"""Planning ahead: setting an hour's powers from reports alone, before its UEs are known.

`forecasts` say where UEs will be, `costs` say what a set of powers would then cost, and
`controllers` decide. Each of the three imports only those before it. `floor` corrects any
controller's powers, so that the city keeps its signal.
"""
