"""The model of a seizure's rhythms. It sees arrays only."""
