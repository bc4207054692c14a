"""The null distributions of real data: exact, Monte Carlo and sequential."""
