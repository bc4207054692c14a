"""Checked data and options, and the standard form of the data."""
