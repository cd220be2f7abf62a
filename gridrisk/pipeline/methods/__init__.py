"""Each paper's method, built from the sampling, network and statistics layers."""
