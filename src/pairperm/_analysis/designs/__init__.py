"""What differs between a test of one group and a test of two."""
