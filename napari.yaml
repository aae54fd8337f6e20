name: napari-ttm
display_name: Tensorial template matching
