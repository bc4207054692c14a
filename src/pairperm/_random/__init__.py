"""Counter-based random streams, and the replicates and variates made from them."""
