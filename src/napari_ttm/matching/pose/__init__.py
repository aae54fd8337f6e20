"""Third stage: the best pose of the template near each candidate."""
