"""The report of seizures."""
