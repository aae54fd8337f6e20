"""Filaments and lattices: the stage that follows the search for such a template."""
