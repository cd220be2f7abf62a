"""Run folders: where they are stored, how they are written, and how they are read back."""
