"""From marked onsets to the rhythms of seizures, and where they start."""
