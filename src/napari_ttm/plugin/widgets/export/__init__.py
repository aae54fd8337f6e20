"""Step 4: write the picks of one tomogram, or go through those of a batch."""
