"""Electrodes and MEG sensors, and their place on a scalp."""
