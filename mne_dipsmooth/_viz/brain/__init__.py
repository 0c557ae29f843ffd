"""Plots of sources on the brain that need no OpenGL."""
