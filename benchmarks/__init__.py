"""Benchmarks; run them from the root of the checkout."""
