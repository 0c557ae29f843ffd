"""From a recording to marks."""
