"""Saving, reading and exporting results."""
