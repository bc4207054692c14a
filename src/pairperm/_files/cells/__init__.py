"""A table of cells, and what its cells mean."""
