"""The samples of a recording: their window, offsets, trials and noise."""
