"""Numerical tools that know nothing of tomograms: rotations, splines, grids."""
