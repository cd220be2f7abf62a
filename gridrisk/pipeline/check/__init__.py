"""What a problem holds, and what looks wrong with it, before any run."""
