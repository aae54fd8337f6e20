"""Membrane proteins: the surface of a segmentation, and the search that keeps to it."""
