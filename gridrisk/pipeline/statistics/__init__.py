"""Accumulators, the error of a figure, and when to stop sampling."""
