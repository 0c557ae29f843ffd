"""How well the extent of a patch of cortex is found."""
