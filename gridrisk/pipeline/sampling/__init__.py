"""Outage states and histories, and the proposals that weight them."""
