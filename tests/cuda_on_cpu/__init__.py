"""Runs the real CuPy on the CPU and counts what the work would cost on a device. See README.md."""

from cuda_on_cpu._install import install, is_installed
from cuda_on_cpu._meter import meter

__all__ = ["install", "is_installed", "meter"]
