"""Inference on arrays: NumPy, SciPy and numba only, no MNE."""
