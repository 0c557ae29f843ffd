"""Plots of the sensors and their signals."""
