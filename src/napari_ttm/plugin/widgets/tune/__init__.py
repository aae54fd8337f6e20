"""Step 2: choose the limits, and the run."""
