"""Patients' spike waveforms in healthy people's EEG, seen through a wrong head."""
