"""Moment bases, derived from polynomials in the velocity."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ftqlbm.common.errors import InputError
from ftqlbm.lattice.velocities import Lattice, get_lattice


@dataclass(frozen=True, eq=False)
class MomentBasis:
    """Named moments m = `matrix` · f. The rows are integer and mutually orthogonal."""

    names: tuple[str, ...]
    matrix: NDArray[np.int64]


def moment_basis(lattice: str | Lattice) -> MomentBasis:
    """The lattice's orthogonal moments, each in its smallest whole numbers.

    For D3Q19 this is the d'Humières basis, in the order of the paper's relaxation rates.

    >>> basis = moment_basis("D2Q9")
    >>> basis.names
    ('rho', 'e', 'epsilon', 'jx', 'qx', 'jy', 'qy', 'pxx', 'pxy')
    >>> basis.matrix[1].tolist()
    [-4, -1, -1, -1, -1, 2, 2, 2, 2]
    """
    return _orthogonalised(get_lattice(lattice))


def _polynomials(lattice: Lattice) -> dict[str, NDArray[np.int64]]:
    """Enough polynomials to span D3Q27. A smaller lattice cannot tell some of them apart."""
    velocities = np.zeros((3, lattice.populations), dtype=np.int64)
    velocities[: lattice.dimension] = np.transpose(lattice.velocities)
    x, y, z = velocities
    c2 = x * x + y * y + z * z
    xx, ww = lattice.dimension * x * x - c2, y * y - z * z
    shears = {"xy": x * y, "yz": y * z, "xz": x * z}

    polynomials = {"rho": c2**0, "e": c2, "epsilon": c2**2, "eta": c2**3}
    for axis, c in zip("xyz", velocities, strict=True):
        polynomials |= {f"j{axis}": c, f"q{axis}": c2 * c, f"psi{axis}": c2**2 * c}
    polynomials |= {"pxx": xx, "pixx": c2 * xx, "pww": ww, "piww": c2 * ww}
    polynomials |= {f"p{plane}": shear for plane, shear in shears.items()}
    polynomials |= {f"pi{plane}": c2 * shear for plane, shear in shears.items()}
    polynomials |= {"mx": ww * x, "my": (z * z - x * x) * y, "mz": (x * x - y * y) * z}
    return polynomials | {"mxyz": x * y * z}


@functools.cache
def _orthogonalised(lattice: Lattice) -> MomentBasis:
    """Gram-Schmidt in whole numbers, dropping each polynomial that adds nothing."""
    rows: dict[str, NDArray[np.int64]] = {}
    for name, row in _polynomials(lattice).items():
        for earlier in rows.values():
            row = (earlier @ earlier) * row - (earlier @ row) * earlier
            row //= max(np.gcd.reduce(row), 1)
        if row.any():
            rows[name] = row
    if len(rows) != lattice.populations:
        raise InputError(
            f"{lattice.name} has no moment basis here: its velocities must be distinct, with "
            "components of -1, 0 or 1."
        )
    matrix = np.array(list(rows.values()))
    matrix.setflags(write=False)  # Every caller shares it.
    return MomentBasis(tuple(rows), matrix)
