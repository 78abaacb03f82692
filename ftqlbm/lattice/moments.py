"""Moment bases, derived from polynomials in the velocity."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ftqlbm.lattice.velocities import Lattice, get_lattice


@dataclass(frozen=True, eq=False)
class MomentBasis:
    """Named moments m = `matrix` · f. The rows are integer and mutually orthogonal."""

    names: tuple[str, ...]
    matrix: NDArray[np.int64]


def _d3q19(x: NDArray[np.int64], y: NDArray[np.int64], z: NDArray[np.int64]) -> dict:
    c2 = x * x + y * y + z * z
    return {
        "rho": c2**0,
        "e": 19 * c2 - 30,
        "epsilon": (21 * c2**2 - 53 * c2 + 24) // 2,
        "jx": x,
        "qx": (5 * c2 - 9) * x,
        "jy": y,
        "qy": (5 * c2 - 9) * y,
        "jz": z,
        "qz": (5 * c2 - 9) * z,
        "pxx": 3 * x * x - c2,
        "pixx": (3 * c2 - 5) * (3 * x * x - c2),
        "pww": y * y - z * z,
        "piww": (3 * c2 - 5) * (y * y - z * z),
        "pxy": x * y,
        "pyz": y * z,
        "pxz": x * z,
        "mx": (y * y - z * z) * x,
        "my": (z * z - x * x) * y,
        "mz": (x * x - y * y) * z,
    }


def moment_basis(lattice: str | Lattice) -> MomentBasis:
    """The d'Humières basis of D3Q19, in the order of the paper's relaxation rates."""
    rows = _d3q19(*np.array(get_lattice(lattice).velocities, dtype=np.int64).T)
    return MomentBasis(tuple(rows), np.array(list(rows.values())))
