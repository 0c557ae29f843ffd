"""The realistic bench: wrong head models, coloured noise and peer methods."""
