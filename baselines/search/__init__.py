"""The compiled core of `fast`: annealing in one window of the network after another."""
