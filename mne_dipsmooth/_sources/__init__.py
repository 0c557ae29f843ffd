"""From an engine's posterior to positions, time courses and onsets."""
