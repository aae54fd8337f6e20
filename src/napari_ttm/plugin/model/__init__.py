"""The plugin's state and all that can be done to it, without napari or Qt."""
