"""Power, sample size and the detectable difference, found by running small studies."""
