"""Names for places in the brain, and the regions and contacts that users give."""
