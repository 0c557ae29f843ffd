"""The defaults on real background activity, with and without spikes."""
