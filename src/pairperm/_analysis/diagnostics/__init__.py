"""Checks of whether a result can be trusted, and their warnings."""
