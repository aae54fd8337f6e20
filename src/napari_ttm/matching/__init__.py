"""The matching pipeline and its stages."""
