"""Simulated seizures in real background, with a wrong head."""
