"""Statistics, p-values, intervals and adjustments of real data."""
