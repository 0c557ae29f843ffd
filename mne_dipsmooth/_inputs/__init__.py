"""From MNE objects to plain arrays."""
