"""A backend for each array library."""
