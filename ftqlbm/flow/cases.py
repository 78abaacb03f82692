"""The velocity that a flow starts from."""

import numpy as np
from numpy.typing import NDArray

from ftqlbm.common.errors import integer
from ftqlbm.flow.description import Flow
from ftqlbm.flow.limits import MAX_SEED
from ftqlbm.flow.spectra import wave_numbers


def initial_velocity(flow: Flow, seed: int = 0) -> NDArray[np.float64]:
    """The flow's first velocity, shaped (3, nx, ny, nz). Only turbulence depends on the seed."""
    seed = integer(seed, "seed", 0, MAX_SEED)
    if isinstance(flow.initial, np.ndarray):
        return flow.initial
    if flow.case == "channel":
        return _poiseuille(flow)
    velocity = _turbulence(flow, seed) if flow.case == "turbulence" else _taylor_green(flow)
    velocity *= flow.u_rms / np.sqrt((velocity**2).sum(axis=0).mean())
    return velocity


def _turbulence(flow: Flow, seed: int) -> NDArray[np.float64]:
    """Gaussian noise, shaped by the paper's A(k) and made free of divergence."""
    generator = np.random.default_rng(seed)
    k = wave_numbers(flow.shape)
    k_squared = k[0] ** 2 + k[1] ** 2 + k[2] ** 2
    amplitude = k_squared / flow.k0**2 * np.exp(-k_squared / flow.k0**2)
    for axis in k:
        # The shortest wave is its own mirror image, so a projection would not survive on it.
        amplitude *= ~np.isclose(np.abs(axis), max(flow.shape) / 2)
    modes = [np.fft.rfftn(generator.standard_normal(flow.shape)) * amplitude for _ in range(3)]
    along = (k[0] * modes[0] + k[1] * modes[1] + k[2] * modes[2]) / np.maximum(k_squared, 0.5)
    return np.array(
        [np.fft.irfftn(modes[a] - k[a] * along, s=flow.shape, axes=(0, 1, 2)) for a in range(3)]
    )


def _taylor_green(flow: Flow) -> NDArray[np.float64]:
    nx, ny, _ = flow.shape
    x, y, z = np.ix_(*(2 * np.pi * np.arange(side) / side for side in flow.shape))
    velocity = np.zeros((3, *flow.shape))
    velocity[0] = nx * np.sin(x) * np.cos(y) * np.cos(z)
    velocity[1] = -ny * np.cos(x) * np.sin(y) * np.cos(z)
    return velocity


def _poiseuille(flow: Flow) -> NDArray[np.float64]:
    """The steady parabola between walls half a site outside the box."""
    height = flow.shape[1]
    y = np.arange(height) + 0.5
    profile = y * (height - y) / (2 * flow.viscosity)
    velocity = np.zeros((3, *flow.shape))
    for axis in (0, 2):
        velocity[axis] = flow.charge_change[1 + axis] / flow.scale * profile[:, None]
    return velocity
