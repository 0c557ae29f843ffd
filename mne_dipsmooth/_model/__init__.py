"""The prior, the noise model and their constants, on arrays, with no MNE."""
