"""Compiled code on plain arrays. Of all this only `Network` is public."""
