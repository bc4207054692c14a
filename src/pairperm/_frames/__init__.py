"""The caller's arrays and data frames, as paired numbers."""
