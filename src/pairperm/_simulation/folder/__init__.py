"""A result folder: one SQLite file whose rows have checksums, and the table made from it."""
