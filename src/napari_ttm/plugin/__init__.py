"""The napari plugin. Imports point one way: model ← layers ← widgets ← entry points."""
