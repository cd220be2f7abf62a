"""Exact generation and interconnection adequacy from capacity outage tables (Srivastava 1979)."""
