"""Mathematics of rotations: harmonics, Wigner matrices, tensors, point groups."""
