"""A trained policy as the solver called `policy`."""
