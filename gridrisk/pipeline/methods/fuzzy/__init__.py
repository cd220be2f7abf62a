"""Risk when loads are fuzzy numbers and outages are random (Saraiva 1996)."""
