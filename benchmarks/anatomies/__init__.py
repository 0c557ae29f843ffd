"""Simulate on real heads, and localise on heads that are not theirs."""
