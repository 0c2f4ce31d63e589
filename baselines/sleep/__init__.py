"""Baselines for `Sleep-v0`: rules that choose sleep depths, and a lower bound on the cost."""
