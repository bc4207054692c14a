"""Tests of real data: checks, p-values, intervals and results."""
