"""A real 3D Fourier transform that skips the frequencies which a filter would remove.

It transforms a register of lines at a time, and is several times as fast as SciPy's on the
blocks of a match. The price is a layout of its own, which `Fourier.frequencies` describes.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from napari_ttm.numerics.fourier_loops import (
    RADICES,
    Plan,
    forward_columns,
    forward_planes,
    inverse_columns,
    inverse_planes,
)
from napari_ttm.numerics.lanes import WIDTH, aligned


class Fourier:
    """For zyx float32 volumes of one `shape`, whose sides have no prime factor over 5.

    Only frequencies up to `highest` cycles a voxel along x and y are kept. Spectra and
    gains are float32 arrays; see `gain` and `to_complex`. It may be used on many threads.

    Attributes
    ----------
    frequencies : kz, ky and kx in cycles a voxel, as arrays that broadcast to a gain's
        shape. ky is not negative, and ends with a few that are not kept.
    """

    def __init__(self, shape: Sequence[int], highest: float = 0.5) -> None:
        nz, ny, nx = self.shape = tuple(int(side) for side in shape)
        self._plans = _plan(nz), _plan(ny), _plan(nx)
        self._columns = np.flatnonzero(np.abs(_cycles(nx)) <= highest * nx)
        self._rows = min(int(highest * ny), ny // 2) + 1
        registers = -(-self._rows // WIDTH)
        self._layout = (len(self._columns), registers, nz, 2, WIDTH)
        self.frequencies = [
            (cycles / side).astype(np.float32)
            for cycles, side in (
                (_cycles(nz)[:, None], nz),
                (np.arange(registers * WIDTH).reshape(-1, 1, WIDTH), ny),
                (_cycles(nx)[self._columns, None, None, None], nx),
            )
        ]

    @property
    def radii(self) -> np.ndarray:
        """|k| in cycles a voxel, with a gain's shape."""
        kz, ky, kx = self.frequencies
        return np.sqrt((kx**2 + ky**2) + kz**2)

    def gain(self, values: np.ndarray | float | None) -> np.ndarray:
        """Real factors at `frequencies`, ready for `inverse`; None leaves them to be filled."""
        return aligned((*self._layout[:3], WIDTH), values)

    def forward(self, volume: np.ndarray) -> np.ndarray:
        """The spectrum of a zyx volume, as NumPy scales it."""
        assert volume.shape == self.shape
        along_z, along_y, along_x = self._plans
        spectrum = aligned(self._layout)
        forward_planes(
            np.ascontiguousarray(volume, dtype=np.float32),
            along_y, along_x, self._rows, self._columns, *self._scratch(), spectrum,
        )  # fmt: skip
        forward_columns(spectrum, along_z, self._scratch()[0])
        return spectrum

    def inverse(self, spectrum: np.ndarray, gain: np.ndarray, odd: bool = False) -> np.ndarray:
        """The volume whose spectrum is this one times `gain`, and times i if `odd`."""
        assert spectrum.shape == self._layout and 2 * gain.size == spectrum.size
        along_z, along_y, along_x = self._plans
        columns = aligned((1, spectrum.size // (2 * WIDTH), 2 * WIDTH))
        volume = aligned(self.shape)
        scale = np.float32(1 / volume.size)
        inverse_columns(spectrum, gain, scale, bool(odd), along_z, columns)
        inverse_planes(
            columns, along_z, along_y, along_x, self._rows, self._columns,
            *self._scratch(), volume,
        )  # fmt: skip
        return volume

    def crop(self, spectrum: np.ndarray, other: Fourier) -> np.ndarray:
        """This grid's part of a spectrum by `other`, whose grid spans the same space.

        Frequencies that `other` has not kept are 0.
        """
        (nz, _, nx), registers = self.shape, min(self._layout[1], other._layout[1])
        wanted = _cycles(nx)[self._columns] % other.shape[2]
        known = np.flatnonzero(np.isin(wanted, other._columns))
        cropped = aligned(self._layout, 0)
        upper = (nz + 1) // 2
        for column, source in zip(
            known, np.searchsorted(other._columns, wanted[known]), strict=True
        ):
            lines = spectrum[source, :registers]
            cropped[column, :registers, :upper] = lines[:, :upper]
            cropped[column, :registers, upper:] = lines[:, other.shape[0] - (nz - upper) :]
        return cropped

    def _scratch(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A line, a plane, and four squares for transposing."""
        padded = -(-self.shape[2] // (2 * WIDTH)) * 2 * WIDTH
        return (
            aligned((1, max(self.shape), 2 * WIDTH)),
            aligned((self._layout[1], padded, 2 * WIDTH), 0),
            aligned((WIDTH, 4, WIDTH), 0),
        )


@lru_cache(64)
def fourier_for(shape: tuple[int, ...], highest: float = 0.5) -> Fourier:
    """One `Fourier` for equal arguments, so that gains can be cached by it."""
    return Fourier(shape, highest)


def to_complex(spectrum: np.ndarray) -> np.ndarray:
    """The complex values of a spectrum, at its `Fourier.frequencies`."""
    return spectrum[..., 0, :] + 1j * spectrum[..., 1, :]


def _cycles(length: int) -> np.ndarray:
    return (np.arange(length) + length // 2) % length - length // 2


@cache
def _plan(length: int) -> Plan:
    radices, rest = [], length
    for radix in RADICES:
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    if rest != 1:
        raise ValueError(f"A side of {length} has a prime factor over 5.")
    places, digits, span = np.zeros(length, dtype=np.intp), np.arange(length), length
    for radix in radices:
        span //= radix
        places += digits % radix * span
        digits //= radix
    phases = -2 * np.pi * np.arange(length) / length
    roots = np.column_stack([np.cos(phases), np.sin(phases)]).astype(np.float32)
    return Plan(np.array(radices, dtype=np.intp), roots, places, places[-np.arange(length)])
