"""The surfaces and spheres that stand for a head."""
