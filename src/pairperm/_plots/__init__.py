"""Figures. This package is the only place that knows Matplotlib."""
