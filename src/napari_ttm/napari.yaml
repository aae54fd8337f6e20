name: napari-ttm
display_name: napari-ttm
categories: [Annotation, Image Processing, IO]
contributions:
  commands:
    - id: napari-ttm.dock
      title: Template matching
      python_name: napari_ttm.plugin.widgets.dock:PickingDock
    - id: napari-ttm.read
      title: Read volumes, templates, picks and sessions
      python_name: napari_ttm.plugin.readers:get_reader
    - id: napari-ttm.sample
      title: Generate the sample
      python_name: napari_ttm.plugin.readers:sample_data
    - id: napari-ttm.write_image
      title: Volume (MRC, EM, TIFF)
      python_name: napari_ttm.plugin.writers:write_image
    - id: napari-ttm.write_points
      title: Picks (RELION 5, CSV, Dynamo, motl, Portal, copick, IMOD)
      python_name: napari_ttm.plugin.writers:write_points
    - id: napari-ttm.write_relion4
      title: RELION 4 picks
      python_name: napari_ttm.plugin.writers:write_relion4
    - id: napari-ttm.write_relion3
      title: RELION 3 picks
      python_name: napari_ttm.plugin.writers:write_relion3
    - id: napari-ttm.write_warp
      title: Warp picks
      python_name: napari_ttm.plugin.writers:write_warp
    - id: napari-ttm.write_stopgap
      title: STOPGAP picks
      python_name: napari_ttm.plugin.writers:write_stopgap
  widgets:
    - command: napari-ttm.dock
      display_name: Template matching
  sample_data:
    - command: napari-ttm.sample
      key: tomogram
      display_name: Tomogram and template
  readers:
    - command: napari-ttm.read
      # Only what is ours alone: a shared pattern makes napari ask at every such file.
      filename_patterns: [
        "*.mrc", "*.rec", "*.map", "*.st", "*.mrcs", "*.ali", "*.ccp4", "*.em",
        "*.mrc.gz", "*.rec.gz", "*.map.gz", "*.st.gz", "*.ccp4.gz",
        "*.mrc.bz2", "*.rec.bz2", "*.map.bz2", "*.st.bz2", "*.ccp4.bz2",
        "*.pdb", "*.pdb1", "*.ent", "*.cif", "*.mmcif",
        "*.pdb.gz", "*.pdb1.gz", "*.ent.gz", "*.cif.gz", "*.mmcif.gz",
        "*.ttm", "*.ttms", "*.star", "*.tbl", "*.mod", "*.coords"
      ]
  writers:
    - command: napari-ttm.write_image
      display_name: Volume (MRC, EM, TIFF)
      layer_types: [image]
      filename_extensions: [.mrc, .rec, .map, .em, .tif]
    - command: napari-ttm.write_points
      display_name: Picks (RELION 5, CSV, Dynamo, motl, Portal, copick, IMOD)
      layer_types: [points]
      filename_extensions: [.star, .csv, .tbl, .em, .ndjson, .json, .mod, .txt]
    - command: napari-ttm.write_relion4
      display_name: RELION 4 picks
      layer_types: [points]
      filename_extensions: [.star]
    - command: napari-ttm.write_relion3
      display_name: RELION 3 picks
      layer_types: [points]
      filename_extensions: [.star]
    - command: napari-ttm.write_warp
      display_name: Warp picks
      layer_types: [points]
      filename_extensions: [.star]
    - command: napari-ttm.write_stopgap
      display_name: STOPGAP picks
      layer_types: [points]
      filename_extensions: [.star]
