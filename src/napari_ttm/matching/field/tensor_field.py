"""The tensorial field of a block, reduced to its norms as it is computed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from napari_ttm.numerics.band_limited import inverse_transform
from napari_ttm.numerics.compiled import compiled
from napari_ttm.numerics.grids import box_offsets
from napari_ttm.numerics.so3.tensors import NORM_WEIGHTS, TENSOR_DEGREE
from napari_ttm.template.expansion import Modes, expand, mode_kernels
from napari_ttm.volume import Shape

MAP_TOLERANCE = 0.01
_LEADING = 0.1  # of the energy at l ≤ 2; weaker modes do not help to find candidates


def field_modes(normalised: np.ndarray, tolerance: float) -> list[Modes]:
    """The fewest radial modes that keep the Frobenius map within `tolerance`.

    By Cauchy–Schwarz a mode of degree l adds at most NORM_WEIGHTS[l] × its energy to
    the squared map, and modes share a patch's norm. So no voxel changes by more than
    about `tolerance` times the value of a perfect match.
    """
    modes = expand(normalised, TENSOR_DEGREE)
    weighted = list(zip(NORM_WEIGHTS, modes, strict=True))
    perfect = sum(weight * np.sum(own.energies**2) for weight, own in weighted)
    least = tolerance**2 * perfect
    return [
        own.strongest(max(int(np.sum(weight * own.energies >= least)), 1))
        for weight, own in weighted
    ]


@dataclass(frozen=True, eq=False)
class Field:
    """Invariants of the normalised field, as zyx arrays on every `step`-th voxel.

    Attributes
    ----------
    isotropic : M_0, with its sign.
    norms : (2, z, y, x) |M_1| and |M_2|, from their leading modes.
    anisotropic : what l = 1 and 2 add to |C|_F², from all modes if that was asked for.
    weight : the paper's w, which turns a product with a patch into an LNCC.
    """

    isotropic: np.ndarray
    norms: np.ndarray
    anisotropic: np.ndarray
    weight: np.ndarray


@compiled
def frobenius_norm(isotropic: np.ndarray, anisotropic: np.ndarray) -> np.ndarray:
    """|C|_F from the two contiguous maps of a `Field`, written over the second."""
    first, rest, weight = (
        isotropic.reshape(-1),
        anisotropic.reshape(-1),
        np.float32(NORM_WEIGHTS[0]),
    )
    for i in range(len(rest)):
        rest[i] = np.sqrt(weight * first[i] * first[i] + max(rest[i], np.float32(0)))
    return anisotropic


class FieldKernels:
    """The spectra of a template's kernels for blocks of one shape, made once.

    Parameters
    ----------
    modes : of the normalised template.
    mask : the odd zyx cube that weights the local mean and variance.
    shape : of a block, zyx.
    step : 1, or 2 to compute on every other voxel.
    """

    def __init__(
        self, modes: list[Modes], mask: np.ndarray, shape: Shape, step: int = 1
    ) -> None:
        self.grid = tuple(length // step for length in shape)
        self._mask_sum = float(mask.sum())
        self._waves = [
            np.exp(
                2j * np.pi * np.outer(axis / step, np.arange(len(mask)) - len(mask) // 2)
            ).astype(np.complex64)
            for axis in (*map(np.fft.fftfreq, self.grid[:2]), np.fft.rfftfreq(self.grid[2]))
        ]
        self._mean = self._spectrum(mask / self._mask_sum, 0)
        least = _LEADING * sum(own.energies.sum() for own in modes)
        self._leading = [
            (2 * own.degree + 1) * max(int(np.sum(own.energies >= least)), 1) for own in modes
        ]
        points = box_offsets(len(mask)).reshape(-1, 3)
        self._kernels = [k.reshape(-1, *mask.shape) for k in mode_kernels(modes, points)]
        self._spectra: dict[tuple[int, int], np.ndarray] = {}
        for degree, count in enumerate(self._leading):
            for index in range(count):
                self._kernel_spectrum(degree, index)

    def _kernel_spectrum(self, degree: int, index: int) -> np.ndarray:
        """Those of the weak modes are made when a map first needs them."""
        if (degree, index) not in self._spectra:
            self._spectra[degree, index] = self._spectrum(self._kernels[degree][index], degree)
        return self._spectra[degree, index]

    def _spectrum(self, kernel: np.ndarray, degree: int) -> np.ndarray:
        """A kernel is even or odd, so half of its complex spectrum is zero."""
        along_z, along_y, along_x = self._waves
        planes = along_y @ (kernel.astype(np.complex64) @ along_x.T)
        planes = planes.reshape(len(kernel), -1)
        left = [along_z.imag, along_z.real] if degree % 2 else [along_z.real, -along_z.imag]
        part = np.hstack(left) @ np.vstack([planes.real, planes.imag])
        return part.reshape(len(along_z), len(along_y), len(along_x))

    def correlate(
        self,
        spectrum: np.ndarray,
        least_variance: float,
        all_modes: bool,
        checkpoint: Callable[[], None],
    ) -> Field:
        """The field of an image, from its `rfftn` on `grid`.

        `checkpoint` is called between transforms, and may raise to stop the work.
        """
        product = np.empty_like(spectrum)

        def correlation(image: np.ndarray, kernel: np.ndarray, odd: bool) -> np.ndarray:
            checkpoint()
            _multiply(_floats(image), kernel.reshape(-1), odd, _floats(product))
            return inverse_transform(product, self.grid)

        squares = np.square(fft.irfftn(spectrum, self.grid))
        mean_square = correlation(fft.rfftn(squares), self._mean, False)
        del squares
        mean = correlation(spectrum, self._mean, False)
        isotropic = correlation(spectrum, self._kernel_spectrum(0, 0), False)
        norms = np.zeros((TENSOR_DEGREE, *self.grid), dtype=np.float32)
        rest = np.zeros(self.grid, dtype=np.float32)
        for degree, norm in enumerate(norms, start=1):
            for index in range(len(self._kernels[degree])):
                leading = index < self._leading[degree]
                if leading or all_modes:
                    kernel = self._kernel_spectrum(degree, index)
                    part = correlation(spectrum, kernel, degree % 2 == 1).reshape(-1)
                    total, weight = (norm, 1.0) if leading else (rest, NORM_WEIGHTS[degree])
                    _add_squares(part, np.float32(weight), total.reshape(-1))
        _normalise(
            isotropic.reshape(-1),
            norms.reshape(TENSOR_DEGREE, -1),
            rest.reshape(-1),
            mean.reshape(-1),
            mean_square.reshape(-1),
            np.array(
                [least_variance, self._mask_sum**-0.5, *NORM_WEIGHTS[1:]], dtype=np.float32
            ),
        )
        return Field(isotropic, norms, rest, mean)


def _floats(spectrum: np.ndarray) -> np.ndarray:
    return spectrum.reshape(-1).view(np.float32)


@compiled
def _multiply(pairs: np.ndarray, kernel: np.ndarray, odd: bool, out: np.ndarray) -> None:
    """Complex `pairs` times a real kernel, or times an imaginary one if `odd`."""
    if odd:
        for i in range(len(kernel)):
            out[2 * i] = -pairs[2 * i + 1] * kernel[i]
            out[2 * i + 1] = pairs[2 * i] * kernel[i]
    else:
        for i in range(len(kernel)):
            out[2 * i] = pairs[2 * i] * kernel[i]
            out[2 * i + 1] = pairs[2 * i + 1] * kernel[i]


@compiled
def _add_squares(values: np.ndarray, weight: np.float32, total: np.ndarray) -> None:
    for i in range(len(values)):
        total[i] += weight * values[i] * values[i]


@compiled
def _normalise(
    isotropic: np.ndarray,
    norms: np.ndarray,
    rest: np.ndarray,
    mean: np.ndarray,
    mean_square: np.ndarray,
    constants: np.ndarray,
) -> None:
    """Take the roots of the norms, apply the paper's w, complete `rest`; w replaces `mean`."""
    least_variance, scale = constants[0], constants[1]
    w1, w2 = constants[2], constants[3]
    first, second = norms[0], norms[1]
    for i in range(len(isotropic)):
        variance = mean_square[i] - mean[i] * mean[i]
        deviation = np.sqrt(variance if variance > least_variance else least_variance)
        weight = scale / deviation
        rest[i] = (rest[i] + w1 * first[i] + w2 * second[i]) * weight * weight
        isotropic[i] *= weight
        mean[i] = weight
        first[i] = np.sqrt(first[i]) * weight
        second[i] = np.sqrt(second[i]) * weight
