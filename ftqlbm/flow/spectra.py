"""Fourier views of a velocity field: wave numbers, the energy spectrum, turbulence statistics."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ftqlbm.flow.limits import SOUND_SPEED


def wave_numbers(shape: tuple[int, ...]) -> list[NDArray[np.float64]]:
    """kx, ky and kz of `numpy.fft.rfftn`, in waves along the box's longest side."""
    axes = np.fft.fftfreq(shape[0]), np.fft.fftfreq(shape[1]), np.fft.rfftfreq(shape[2])
    return list(np.meshgrid(*(axis * max(shape) for axis in axes), indexing="ij", sparse=True))


def _multiplicity(nz: int) -> NDArray[np.float64]:
    """How many modes each kz of a real transform stands for."""
    return np.where(2 * np.arange(nz // 2 + 1) % nz == 0, 1.0, 2.0)


@functools.lru_cache(maxsize=1)
def _shells(shape: tuple[int, ...]) -> NDArray[np.intp]:
    kx, ky, kz = wave_numbers(shape)
    return np.rint(np.sqrt(kx**2 + ky**2 + kz**2)).astype(np.intp).ravel()


def energy_spectrum(velocity: NDArray[np.float64]) -> NDArray[np.float64]:
    """E(k) over unit shells centred on k = 0, 1, 2, ... It sums to the mean of |u|²/2."""
    shape = velocity.shape[1:]
    modes = (np.fft.rfftn(component, norm="forward") for component in velocity)
    power = sum(mode.real**2 + mode.imag**2 for mode in modes) * _multiplicity(shape[2])
    return np.bincount(_shells(shape), weights=power.ravel()) / 2


@dataclass(frozen=True)
class FieldStatistics:
    """The paper's measures of a periodic velocity field, in lattice units.

    `mach` is that of the root-mean-square speed, and `divergence` the root-mean-square of the
    spectral ∇·u. `re_lambda` and `kmax_eta` are None for a field with no strain.
    """

    u_rms: float
    mach: float
    peak_mach: float
    dissipation: float
    re_lambda: float | None
    kmax_eta: float | None
    divergence: float


def field_statistics(velocity: NDArray[np.float64], viscosity: float) -> FieldStatistics:
    """Measure a field shaped (3, nx, ny, nz), taking it to be periodic."""
    shape = velocity.shape[1:]
    k = [axis * (2 * math.pi / max(shape)) for axis in wave_numbers(shape)]
    modes = [np.fft.rfftn(component, norm="forward") for component in velocity]

    def mean_square(transform: NDArray[np.complex128]) -> float:
        return float((np.abs(transform) ** 2 * _multiplicity(shape[2])).sum())

    divergence = mean_square(k[0] * modes[0] + k[1] * modes[1] + k[2] * modes[2])
    gradient = sum(mean_square(axis * mode) for axis in k for mode in modes)
    # In a periodic box, 2⟨S:S⟩ = ⟨|∇u|²⟩ + ⟨(∇·u)²⟩.
    dissipation = viscosity * (gradient + divergence)
    speed_squared = (velocity**2).sum(axis=0)
    u_rms = math.sqrt(speed_squared.mean())
    strained = gradient > (1e-14 * u_rms) ** 2 and viscosity * dissipation > 1e-200
    return FieldStatistics(
        u_rms=u_rms,
        mach=u_rms / SOUND_SPEED,
        peak_mach=math.sqrt(speed_squared.max()) / SOUND_SPEED,
        dissipation=dissipation,
        re_lambda=u_rms**2 / 3 * math.sqrt(15 / (viscosity * dissipation)) if strained else None,
        kmax_eta=math.pi * (viscosity**3 / dissipation) ** 0.25 if strained else None,
        divergence=math.sqrt(divergence),
    )
