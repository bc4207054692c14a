"""What is computed for a batch of runs, on the device: data, verdicts, and their tallies."""
