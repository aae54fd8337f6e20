"""The tensorial field of a block, reduced to its norms as it is computed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from napari_ttm.numerics.compiled import compiled
from napari_ttm.numerics.fourier import Fourier
from napari_ttm.numerics.grids import box_offsets
from napari_ttm.numerics.so3.tensors import NORM_WEIGHTS, TENSOR_DEGREE
from napari_ttm.template.expansion import Modes, expand, mode_kernels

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


def leading_modes(modes: list[Modes]) -> list[Modes]:
    """Those that help to find candidates; one of degree 0, and at least one of each other."""
    least = _LEADING * sum(own.energies.sum() for own in modes)
    return [
        own.strongest(max(int(np.sum(own.energies >= least)), 1) if own.degree else 1)
        for own in modes
    ]


@dataclass(frozen=True, eq=False)
class Field:
    """Invariants of the field, as zyx arrays on every `step`-th voxel.

    Attributes
    ----------
    isotropic : M_0, with its sign.
    squares : |M_1|² and |M_2|², from their leading modes.
    """

    isotropic: np.ndarray
    squares: tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False)
class MapParts:
    """The normalised field on that grid: M_0, and what l = 1 and 2 add to |C|_F²."""

    isotropic: np.ndarray
    anisotropic: np.ndarray


@compiled
def frobenius_norm(isotropic: np.ndarray, anisotropic: np.ndarray) -> np.ndarray:
    """|C|_F from the two contiguous arrays of `MapParts`, written over the second."""
    first, rest = isotropic.ravel(), anisotropic.ravel()
    weight = np.float32(NORM_WEIGHTS[0])
    for i in range(len(rest)):
        rest[i] = np.sqrt(weight * first[i] * first[i] + max(rest[i], np.float32(0)))
    return anisotropic


def correlation_gain(kernel: np.ndarray, fourier: Fourier, step: int, odd: bool) -> np.ndarray:
    """The gain that correlates with an even or `odd` zyx cube, about its middle voxel.

    `fourier` is for a grid of every `step`-th voxel. Half of such a spectrum is zero.
    """
    offsets = np.arange(len(kernel)) - len(kernel) // 2
    along_z, along_y, along_x = (
        np.exp(2j * np.pi * np.outer(axis / step, offsets)).astype(np.complex64)
        for axis in fourier.frequencies
    )
    lines = along_x @ (kernel.astype(np.complex64) @ along_y.T)  # z, kx, ky
    lines = lines.reshape(len(kernel), -1, fourier.frequencies[1].shape[-1]).swapaxes(0, 1)
    left = [along_z.imag, along_z.real] if odd else [along_z.real, -along_z.imag]
    gain = fourier.gain(None)
    np.matmul(
        np.hstack(left),
        np.concatenate([lines.real, lines.imag], axis=1),
        out=gain.reshape(-1, *gain.shape[2:]),
    )
    return gain


class FieldKernels:
    """The spectra of a template's kernels for blocks of one shape, made once.

    Parameters
    ----------
    modes : of the normalised template.
    mask : the odd zyx cube that weights the local mean and variance of the map.
    fourier : for a block's grid of every `step`-th voxel.
    """

    def __init__(
        self, modes: list[Modes], mask: np.ndarray, fourier: Fourier, step: int = 1
    ) -> None:
        self.fourier, self._mask_sum = fourier, float(mask.sum())
        self._leading = [(2 * m.degree + 1) * len(m.energies) for m in leading_modes(modes)]
        points = box_offsets(len(mask)).reshape(-1, 3)
        self._kernels = [k.reshape(-1, *mask.shape) for k in mode_kernels(modes, points)]
        self._mean = cache(
            partial(correlation_gain, mask / self._mask_sum, fourier, step, False)
        )
        # Those of the weak modes are made when a map first needs them.
        self._gain = cache(
            lambda degree, index: correlation_gain(
                self._kernels[degree][index], fourier, step, degree % 2 == 1
            )
        )
        for degree, count in enumerate(self._leading):
            for index in range(count):
                self._gain(degree, index)

    def correlate(self, spectrum: np.ndarray, checkpoint: Callable[[], None]) -> Field:
        """The leading modes' field of an image, from its spectrum by `fourier`.

        `checkpoint` is called between transforms, and may raise to stop the work.
        """
        first, second = (
            self._sum_of_squares(spectrum, degree, range(self._leading[degree]), checkpoint)
            for degree in (1, 2)
        )
        return Field(self.fourier.inverse(spectrum, self._gain(0, 0)), (first, second))

    def map_parts(
        self, spectrum: np.ndarray, field: Field, least_variance: float,
        checkpoint: Callable[[], None],
    ) -> MapParts:  # fmt: skip
        """The image's `field` with its weak modes too, times the paper's w."""
        fourier, rest = self.fourier, np.zeros(self.fourier.shape, dtype=np.float32)
        for degree, squares in enumerate(field.squares, start=1):
            weak = range(self._leading[degree], len(self._kernels[degree]))
            total = self._sum_of_squares(spectrum, degree, weak, checkpoint)
            total += squares
            total *= np.float32(NORM_WEIGHTS[degree])
            rest += total
        squares = np.square(fourier.inverse(spectrum, fourier.gain(1.0)))
        variance = fourier.inverse(fourier.forward(squares), self._mean())
        variance -= np.square(fourier.inverse(spectrum, self._mean()))
        energy = np.maximum(variance, np.float32(least_variance), out=variance)
        energy *= np.float32(self._mask_sum)
        rest /= energy
        return MapParts(field.isotropic / np.sqrt(energy, out=energy), rest)

    def _sum_of_squares(
        self, spectrum: np.ndarray, degree: int, indices: range, checkpoint: Callable[[], None]
    ) -> np.ndarray:
        total = np.zeros(self.fourier.shape, dtype=np.float32)
        for index in indices:
            checkpoint()
            part = self.fourier.inverse(spectrum, self._gain(degree, index), degree % 2 == 1)
            _add_squares(part.reshape(-1), total.reshape(-1))
        return total


@compiled
def _add_squares(values: np.ndarray, total: np.ndarray) -> None:
    for i in range(len(values)):
        total[i] += values[i] * values[i]
