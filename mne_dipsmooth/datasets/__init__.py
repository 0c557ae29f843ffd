"""A demo head and simulated spikes, with no download."""
