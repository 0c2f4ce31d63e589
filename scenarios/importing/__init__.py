"""Readers of users' own buildings, sites, traffic and measurements. Internal."""
