"""From a table and the flags to the x and y of each comparison."""
