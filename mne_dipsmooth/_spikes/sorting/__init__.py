"""Which spikes are averaged together, and with what shifts."""
