"""Marks of events: from annotations, tables and reviews."""
