"""What every backend offers, whatever its array library."""
