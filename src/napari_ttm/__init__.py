"""Find macromolecules in cryo-electron tomograms by tensorial template matching."""

__version__ = "0.1.0"
