"""A batch as one experiment: its steps, what it learns, and the decision on its folder."""
