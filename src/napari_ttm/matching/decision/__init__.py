"""Fourth stage: which poses are particles, and how many of those are false."""
