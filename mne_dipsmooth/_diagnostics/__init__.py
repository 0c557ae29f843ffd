"""Artefacts, other readings, and reasons to doubt a result."""
