"""From the density that a user brings to the tensorial template."""
