"""What the charges show of a fault, and what they hide."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ftqlbm.common.errors import real
from ftqlbm.lattice.arrays import real_array
from ftqlbm.lattice.velocities import Lattice, charge_matrix


@dataclass(frozen=True, eq=False)
class DecodedShift:
    """For each residual, the shift that explains it.

    `population` is −1 and `amount` is 0 where there is none: either the residual is zero, or
    it is `heralded`.
    """

    population: NDArray[np.int64]
    amount: NDArray[np.float64]
    heralded: NDArray[np.bool_]


def charge_projectors(
    lattice: str | Lattice, *, energy: bool = False
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The projectors on the part of a fault that the charges show, and on the kernel of H.

    >>> [round(float(projector.trace())) for projector in charge_projectors("D3Q19")]
    [4, 15]
    """
    charges = charge_matrix(lattice, energy=energy).astype(np.float64)
    visible = charges.T @ np.linalg.solve(charges @ charges.T, charges)
    return visible, np.eye(len(visible)) - visible


def decode_shift(
    lattice: str | Lattice, residual: ArrayLike, *, energy: bool = False, tolerance: float = 0.0
) -> DecodedShift:
    """Explain each residual, shaped (..., charges), as a shift of one population.

    The mass is the amount, and momentum over mass is the velocity. Floating-point residuals
    need a `tolerance`: the largest error in one charge that counts as round-off.

    >>> shift = decode_shift("D2Q9", [[-3, 3, -3], [0, 0, 0], [2, 1, 0]])
    >>> shift.population.tolist(), shift.amount.tolist(), shift.heralded.tolist()
    ([6, -1, -1], [-3.0, 0.0, 0.0], [False, False, True])
    """
    charges = charge_matrix(lattice, energy=energy)
    residuals = real_array(residual, "residual", last=len(charges))
    tolerance = real(tolerance, "tolerance", 0)
    mass, *others = np.moveaxis(residuals, -1, 0).copy()
    population = np.full(mass.shape, -1)
    for index, column in enumerate(charges[1:].T.tolist()):
        fits = np.abs(mass) > tolerance
        for charge, entry in zip(others, column, strict=True):
            fits &= np.abs(charge - entry * mass) <= tolerance
        population[fits] = index
    found = population >= 0
    changed = (np.abs(residuals) > tolerance).any(axis=-1)
    return DecodedShift(population, np.where(found, mass, 0.0), changed & ~found)


def smallest_invisible_fault(
    lattice: str | Lattice, *, equal_units: bool = False, energy: bool = False
) -> NDArray[np.int64] | None:
    """A fault on as few populations as possible that changes no charge, or None if none exists.

    With `equal_units` each population that it touches moves by +1 or −1. The search is exhaustive.

    >>> smallest_invisible_fault("D1Q3").tolist()
    [2, -1, -1]
    >>> smallest_invisible_fault("D1Q3", equal_units=True) is None
    True
    """
    charges = charge_matrix(lattice, energy=energy)
    populations = charges.shape[1]
    find = _equal_units if equal_units else _any_amounts
    for size in range(2, populations + 1):
        supports = np.array(list(itertools.combinations(range(populations), size)))
        found = find(charges.T[supports])
        if found is not None:
            fault = np.zeros(populations, dtype=np.int64)
            fault[supports[found[0]]] = found[1]
            return fault
    return None


def _equal_units(columns: NDArray[np.int64]) -> tuple[int, NDArray[np.int64]] | None:
    """The first set of `columns`, shaped (sets, size, charges), that some signs cancel."""
    signs = np.array(list(itertools.product((1, -1), repeat=columns.shape[1])))
    cancelled = np.argwhere(~(signs @ columns).any(axis=-1))
    return (cancelled[0, 0], signs[cancelled[0, 1]]) if len(cancelled) else None


def _any_amounts(columns: NDArray[np.int64]) -> tuple[int, NDArray[np.int64]] | None:
    """The first dependent set of `columns`, given that no smaller set is dependent."""
    grams = columns @ columns.transpose(0, 2, 1)
    dependent = np.flatnonzero(np.abs(np.linalg.det(grams)) < 0.5)  # Determinants are whole.
    if not len(dependent):
        return None
    # Cramer's rule gives the other amounts as whole multiples of 1 / determinant.
    gram = grams[dependent[0]]
    others = -np.linalg.solve(gram[1:, 1:], gram[1:, 0])
    amounts = np.rint(np.linalg.det(gram[1:, 1:]) * np.r_[1, others]).astype(np.int64)
    return dependent[0], amounts // math.gcd(*amounts.tolist())
