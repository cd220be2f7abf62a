"""Chronological simulation: failure and repair in time, with storage, reservoirs and demand response."""
