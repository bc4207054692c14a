"""The engine: it draws replicates, evaluates them in tiles, and makes every law."""
