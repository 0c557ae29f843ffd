"""What is worked out from a finished record."""
