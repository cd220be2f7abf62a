"""A study or a sweep carried out, from checked input to run folder, with or without Prefect."""
