"""Users' functions: finding them, telling whether they are still the same, and calling them."""
