"""From tallies to the table of results, and from that to a summary."""
