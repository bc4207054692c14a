"""The public functions, which join input, inference, simulation and output."""
