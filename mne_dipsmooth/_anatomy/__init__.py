"""Heads: source points, MRIs, regions, electrodes and forward solutions."""
