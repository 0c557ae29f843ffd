"""From marked spikes to groups, their averages and their sources."""
