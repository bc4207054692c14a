"""What a statistic is made of, and the rules for its ties and tails."""
