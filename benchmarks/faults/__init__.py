"""Planted faults and artefacts: how often they are named, and sound data accused."""
