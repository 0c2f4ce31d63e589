"""The compiled core of `fast`: large neighbourhood search, with simulated annealing inside."""
