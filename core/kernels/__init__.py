"""The model and the router on plain arrays, compiled by Numba. Only `Network` is public."""
