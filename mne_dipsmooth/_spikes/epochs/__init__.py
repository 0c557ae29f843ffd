"""From marks to the spikes' epochs."""
