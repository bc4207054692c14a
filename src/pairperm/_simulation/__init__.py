"""Simulation studies: their description, kernels, tables, folders and driver."""
