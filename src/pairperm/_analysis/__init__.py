"""Real data: its standard form, p-values, intervals and results."""
