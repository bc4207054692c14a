"""Simulation studies: their description, data, tallies, storage and tables."""
