"""PyPSA networks, as objects, netCDF files and folders of CSV files."""
