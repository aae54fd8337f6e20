"""The napari plugin: state, then layers, then thin widgets."""
