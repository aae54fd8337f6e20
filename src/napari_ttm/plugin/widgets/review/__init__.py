"""Step 3: look at the picks, and judge them."""
