"""The sections of a report, by subject. A section is None or empty if the folder lacks its tables."""
