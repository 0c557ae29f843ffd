"""The changes that the search tries on an explanation."""
