"""Compiled code on plain arrays. Internal: nothing here is public."""
