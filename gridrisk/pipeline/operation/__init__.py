"""A system as it runs through time: its stores, and one step of their dispatch."""
