"""Continuous recordings as recorders write them: formats, clocks, units and BIDS."""
