"""Processes, threads, clocks, progress and plug-ins. Nothing here knows the model."""
