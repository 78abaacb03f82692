"""Velocity sets and the charges that collision conserves on them."""

import itertools
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from ftqlbm.common.errors import choose


@dataclass(frozen=True)
class Lattice:
    """A velocity set. Population `i` moves by `velocities[i]` in one step."""

    name: str
    velocities: tuple[tuple[int, ...], ...]
    weights: tuple[Fraction, ...]

    @property
    def populations(self) -> int:
        return len(self.velocities)

    @property
    def dimension(self) -> int:
        return len(self.velocities[0])


def _shell(dimension: int, moving_axes: int) -> list[tuple[int, ...]]:
    """The velocities that move along that many axes; the first axis changes sign fastest."""
    shell = []
    for axes in itertools.combinations(range(dimension), moving_axes):
        for signs in itertools.product((1, -1), repeat=moving_axes):
            component = dict(zip(axes, reversed(signs), strict=True))
            shell.append(tuple(component.get(axis, 0) for axis in range(dimension)))
    return shell


def _lattice(dimension: int, shell_weights: dict[int, str]) -> Lattice:
    moves = [(c, Fraction(w)) for n, w in shell_weights.items() for c in _shell(dimension, n)]
    velocities, weights = zip(*moves, strict=True)
    return Lattice(f"D{dimension}Q{len(moves)}", velocities, weights)


LATTICES = {
    lattice.name: lattice
    for lattice in (
        _lattice(1, {0: "2/3", 1: "1/6"}),
        _lattice(2, {0: "4/9", 1: "1/9", 2: "1/36"}),
        _lattice(3, {0: "2/9", 1: "1/9", 3: "1/72"}),
        _lattice(3, {0: "1/3", 1: "1/18", 2: "1/36"}),
        _lattice(3, {0: "8/27", 1: "2/27", 2: "1/54", 3: "1/216"}),
    )
}


def get_lattice(lattice: str | Lattice) -> Lattice:
    """The lattice of that name.

    >>> get_lattice("D2Q9").velocities[5:]
    ((1, 1), (-1, 1), (1, -1), (-1, -1))
    """
    if isinstance(lattice, Lattice):
        return lattice
    return LATTICES[choose(lattice, LATTICES, "lattice")]


def charge_matrix(
    lattice: str | Lattice, *, energy: bool = False, mixed: bool = False
) -> NDArray[np.int64]:
    """The matrix H whose rows are mass, each momentum and, with `energy`, |c|².

    `mixed` adds a multiple of the mass row to each momentum row, so that every column has two
    entries that are non-zero modulo 4. A flip of one population then changes two charges, and
    no flip of one stored charge can pass for it.

    >>> charge_matrix("D1Q3").tolist()
    [[1, 1, 1], [0, 1, -1]]
    """
    velocities = np.array(get_lattice(lattice).velocities, dtype=np.int64).T
    momenta = velocities
    if mixed:
        # ρ + j cancels only for a velocity of −1 on every axis; 2ρ + j never does.
        momenta = velocities + (2 if (velocities == -1).all(axis=0).any() else 1)
    rows = [np.ones_like(velocities[0]), *momenta]
    if energy:
        rows.append((velocities**2).sum(axis=0))
    return np.array(rows)
