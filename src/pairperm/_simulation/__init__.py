"""Simulation studies. Each room says what it holds."""
