"""The engine, which draws replicates, evaluates them in tiles, and finds null distributions."""
