"""Groups of candidates that look alike, for the eye to judge."""
