"""Writes any case as a case folder."""
