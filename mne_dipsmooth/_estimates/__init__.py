"""From a posterior to sources, time courses, regions and diagnostics."""
