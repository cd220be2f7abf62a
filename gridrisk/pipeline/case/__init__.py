"""The case model: a grid, its outage data and its load."""
