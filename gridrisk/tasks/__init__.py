"""Runs any method on Dask: sends out its work units, merges their results in order, and keeps checkpoints."""
