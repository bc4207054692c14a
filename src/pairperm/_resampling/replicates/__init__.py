"""Drawing replicates, evaluating them in tiles, and deciding from their counts."""
