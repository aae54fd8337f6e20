"""Symmetric tensors of degree 4 on quaternions, stored as their 35 components.

Quaternions are (x, y, z, w). Component k is the entry at `COMPONENT_INDICES[k]`.
"""

from __future__ import annotations

from functools import cache
from itertools import combinations_with_replacement, permutations

import numpy as np
from scipy.spatial.transform import Rotation

from napari_ttm.numerics.so3.harmonics import wigner_matrices
from napari_ttm.numerics.so3.sampling import even_quaternions

COMPONENT_INDICES = np.array(list(combinations_with_replacement(range(4), 4)))
MULTIPLICITIES = np.array([len(set(permutations(i))) for i in COMPONENT_INDICES])

TENSOR_DEGREE = 2
"""The highest harmonic degree l that a tensor of degree 4 holds."""
FORM_WEIGHTS = np.array([2, 1, 1 / 5]) / 16
"""C · q⁴ = Σ_l FORM_WEIGHTS[l] <M_l, D_l(q)>."""
NORM_WEIGHTS = np.array([2, 1 / 3, 1 / 25]) / 16
"""|C|_F² = Σ_l NORM_WEIGHTS[l] |M_l|²."""


def tensor_power(quaternions: np.ndarray) -> np.ndarray:
    """(N, 35) components of q ⊗ q ⊗ q ⊗ q for (N, 4) quaternions."""
    return quaternions[:, COMPONENT_INDICES].prod(axis=2)


def dense(tensors: np.ndarray) -> np.ndarray:
    """(T, 4, 4, 4, 4) full arrays of (T, 35) tensors."""
    return tensors[:, _component_of_entry()]


@cache
def cartesian_from_wigner() -> np.ndarray:
    """(35, 35) map to a tensor's components from M_0, M_1, M_2, raveled and joined."""
    quaternions = even_quaternions(200)
    matrices = wigner_matrices(Rotation.from_quat(quaternions).as_matrix(), TENSOR_DEGREE)
    forms = np.hstack(
        [
            weight * matrix.reshape(len(quaternions), -1)
            for weight, matrix in zip(FORM_WEIGHTS, matrices, strict=True)
        ]
    )
    # Both sides span the same 35 functions, so this fit is exact.
    monomials = tensor_power(quaternions) * MULTIPLICITIES
    return np.linalg.lstsq(monomials, forms, rcond=None)[0]


@cache
def _component_of_entry() -> np.ndarray:
    table = np.empty((4, 4, 4, 4), dtype=np.intp)
    for component, indices in enumerate(COMPONENT_INDICES):
        for entry in permutations(indices):
            table[entry] = component
    return table
