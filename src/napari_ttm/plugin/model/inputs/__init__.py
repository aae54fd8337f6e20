"""What the next match is to be given: tomogram, templates, masks and membranes."""
