"""What is computed for a batch of runs on the device: data, decisions, and their tallies."""
