"""A reversible integer collision, in the manner of a lattice gas."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ftqlbm.common.errors import InputError, integer
from ftqlbm.inner.arithmetic import flip_if_equal
from ftqlbm.inner.builder import Builder, Qubit
from ftqlbm.inner.options import MAX_BITS
from ftqlbm.lattice import Lattice, charge_matrix, get_lattice

if TYPE_CHECKING:
    import cirq

_Pair = tuple[int, int]


def exchange_collision(lattice: str | Lattice, bits: int) -> cirq.Circuit:
    """A collision that conserves the integer charges of every register value.

    Bit b of a population counts as a particle of mass 2^b. Two particles scatter into two empty
    places with the same total momentum and energy, and back. Nothing carries, so nothing wraps.
    D1Q3 has no such pairs: there, two particles that meet head on merge into one of twice the
    mass at rest, and back, which does not conserve energy.

    It is a workload for studying faults inside a collision. It does not relax to equilibrium.

    >>> from ftqlbm.inner import check_collision
    >>> print(check_collision(exchange_collision("D2Q9", 2), "D2Q9", 2, energy=True))
    exhaustive check of all 262,144 inputs
    """
    import cirq

    lattice = get_lattice(lattice)
    bits = integer(bits, "bits", 1, MAX_BITS)
    builder = Builder()
    f = [builder.register(f"f{i}", bits, "population") for i in range(lattice.populations)]
    if lattice.dimension > 1:
        builder.reserve(bits)
        for incoming, outgoing in _scatterings(lattice):
            for b in range(bits):
                _exchange(builder, [f[i][b] for i in incoming], [f[i][b] for i in outgoing])
    elif bits > 1:
        for b in range(bits - 1):
            _exchange(builder, [f[1][b], f[2][b]], [f[0][b + 1]])
    else:
        raise InputError(
            "D1Q3 at 1 bit has no collision: no two of its states have the same charges. "
            "Use at least 2 bits."
        )
    # A collision is unitary. The step that it goes into resets its ancillas.
    moments = ([op for op in moment if cirq.has_unitary(op)] for moment in builder.to_cirq()[0])
    return cirq.Circuit.from_moments(*(cirq.Moment(ops) for ops in moments if ops))


def _scatterings(lattice: Lattice) -> list[tuple[_Pair, _Pair]]:
    """A largest independent set of two-particle scatterings that conserve energy too."""
    matrix = charge_matrix(lattice, energy=True)
    alike: dict[bytes, list[_Pair]] = {}
    for i, j in itertools.combinations(range(lattice.populations), 2):
        alike.setdefault((matrix[:, i] + matrix[:, j]).tobytes(), []).append((i, j))
    unit = np.eye(lattice.populations)
    scatterings = []
    moves: list[NDArray[np.float64]] = []
    for pairs in alike.values():
        for incoming, outgoing in itertools.pairwise(pairs):
            move = unit[list(outgoing)].sum(axis=0) - unit[list(incoming)].sum(axis=0)
            if np.linalg.matrix_rank(np.array([*moves, move])) > len(moves):
                moves.append(move)
                scatterings.append((incoming, outgoing))
    return scatterings


def _exchange(builder: Builder, left: list[Qubit], right: list[Qubit]) -> None:
    """Swap the state with `left` full and `right` empty with its opposite."""
    pivot, *others = *left, *right
    # Relative to the pivot the two states look alike, so only the pivot needs flipping.
    for qubit in others:
        builder.flip(qubit, pivot)
    flip_if_equal(builder, pivot, others, -1 << len(left) - 1)
    for qubit in others:
        builder.flip(qubit, pivot)
