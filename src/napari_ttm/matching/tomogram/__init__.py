"""First stage: read a tomogram, measure its spectrum, filter it and cut it into blocks."""
