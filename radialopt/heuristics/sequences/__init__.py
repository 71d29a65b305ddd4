"""Searches for a schedule, or for stages. They plan a few steps at a time, as one ordinary network."""
