"""Probabilistic line flows by convolution, and their cost in reliability (Preston, Grady and Baughman)."""
