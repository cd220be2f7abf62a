"""Capacity credit, and the load that can be carried at a target risk, from simulations that share their years."""
