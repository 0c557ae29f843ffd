"""How much cortex each source takes up."""
