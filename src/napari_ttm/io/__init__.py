"""Files: one module a format. Euler angles exist only here."""
