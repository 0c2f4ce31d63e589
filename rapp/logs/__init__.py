"""Parsing report files: one by `measurements.ReportReader`, or many by `archive.Archive`."""
