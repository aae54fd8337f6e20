"""How a microscope and a tilt series pass each spatial frequency."""

from __future__ import annotations

import numpy as np

from napari_ttm.settings import Settings


def contrast_transfer(frequencies: np.ndarray, settings: Settings) -> np.ndarray:
    """The CTF at |k| in 1/Å, positive before its first zero; 1 without a defocus."""
    if settings.defocus is None:
        return np.ones_like(frequencies)
    volts = settings.voltage * 1e3
    wavelength = 12.2643 / np.sqrt(volts * (1 + 0.97848e-6 * volts))  # Å, relativistic
    squared = frequencies**2
    phase = np.pi * wavelength * settings.defocus * 1e4 * squared
    phase -= np.pi / 2 * wavelength**3 * settings.spherical_aberration * 1e7 * squared**2
    transfer = np.sin(
        phase + np.arcsin(settings.amplitude_contrast) + np.radians(settings.phase_shift)
    )
    return np.abs(transfer) if settings.phase_flipped else transfer


def is_measured(kx: np.ndarray, kz: np.ndarray, tilt_range: tuple[float, float]) -> np.ndarray:
    """Whether a frequency is outside the missing wedge.

    The tilt axis is y, and the tilt θ, in degrees, measures the plane kz = kx tan θ.
    """
    tilt = np.degrees(np.arctan2(np.where(kx < 0, -kz, kz), np.abs(kx)))
    on_axis = (kx == 0) & (kz == 0)
    return on_axis | ((tilt_range[0] <= tilt) & (tilt <= tilt_range[1]))
