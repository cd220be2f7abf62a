"""The science: cases, network models, methods and results. Knows neither Dask nor Prefect."""
