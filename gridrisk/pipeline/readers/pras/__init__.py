"""PRAS system files (.pras): HDF5, in versions 0.5 to 0.8."""
