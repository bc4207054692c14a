"""The result objects, and how they read in words."""
