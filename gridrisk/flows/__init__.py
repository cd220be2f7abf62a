"""What users touch: the Python calls, the command line, and the Prefect flows."""
