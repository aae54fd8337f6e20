"""Many tomograms with one template, on this machine or on a Dask cluster."""
