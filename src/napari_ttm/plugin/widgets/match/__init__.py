"""Step 1: choose the tomogram, the templates and where to search."""
