"""Results as records, tables and one-page HTML reports."""
