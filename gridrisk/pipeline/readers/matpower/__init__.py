"""MATPOWER cases and change tables. Their code is interpreted within a small subset of MATLAB, and never executed."""
