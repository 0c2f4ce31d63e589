"""The MILP formulations, and the solvers that run them. Internal."""
