"""Which faults share a residual: the single faults of an alphabet, and every pair of them."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ftqlbm.common.errors import InputError, integer
from ftqlbm.lattice.arrays import row_numbers, whole_array
from ftqlbm.lattice.velocities import Lattice, charge_matrix, get_lattice

MAX_BITS = 48
MAX_AMOUNTS = 48


@dataclass(frozen=True, eq=False)
class Aliases:
    """The residuals of an alphabet of faults, alone and in pairs.

    Attributes:
        singles: The number of labels. The two signs of a bit flip share one.
        distinct_singles: The labels that share no residual with another label or with no fault.
        pairs: The number of signed pairs.
        distinct_pairs: The number of different residuals among them.
        undetected: Pairs with a zero residual.
        aliased: Pairs with the residual of a single fault, which a decoder miscorrects.
        faults: Each signed single fault, as (population, amount).
        members: For each pair, its two rows of `faults`.
        mistaken_for: For each pair, the row of `faults` that it looks like, or −1.
    """

    singles: int
    distinct_singles: int
    pairs: int
    distinct_pairs: int
    undetected: int
    aliased: int
    faults: NDArray[np.int64] = field(repr=False)
    members: NDArray[np.int64] = field(repr=False)
    mistaken_for: NDArray[np.int64] = field(repr=False)


def shift_aliases(
    lattice: str | Lattice,
    amounts: ArrayLike,
    *,
    decoded_amounts: ArrayLike | None = None,
    energy: bool = False,
) -> Aliases:
    """Shifts by ± each of `amounts`, alone and on two different populations.

    The decoder knows the shifts by ± each of `decoded_amounts` as well. They count as singles,
    but form no pairs.

    >>> shift_aliases("D3Q19", [1], decoded_amounts=[2]).aliased
    42
    """
    lattice = get_lattice(lattice)
    paired = _amounts(amounts, "amounts")
    known = paired if decoded_amounts is None else _amounts(decoded_amounts, "decoded_amounts")
    faults = _signed_faults(lattice, np.union1d(paired, known))
    members = _pairs(faults[:, 0])
    members = members[np.isin(np.abs(faults[:, 1]), paired)[members].all(axis=1)]
    charges = charge_matrix(lattice, energy=energy)
    return _tally(charges, faults, np.arange(len(faults)), members, modulus=None)


def bit_flip_aliases(
    lattice: str | Lattice, bits: int, *, energy: bool = False, charge_bits: int | None = None
) -> Aliases:
    """Flips of one qubit and of two, each with both signs: a stored 1 flips down, a 0 up.

    Charges are plain integers, or are kept modulo 2^`charge_bits`. The checkpoint keeps
    `bits` + 1.

    >>> flips = bit_flip_aliases("D3Q19", bits=4)
    >>> flips.pairs, flips.undetected, flips.aliased
    (11400, 0, 492)
    """
    lattice = get_lattice(lattice)
    bits = integer(bits, "bits", 1, MAX_BITS)
    modulus = None if charge_bits is None else 2 ** integer(charge_bits, "charge_bits", 1, 62)
    faults = _signed_faults(lattice, 1 << np.arange(bits))
    qubits = np.arange(len(faults)) // 2
    return _tally(charge_matrix(lattice, energy=energy), faults, qubits, _pairs(qubits), modulus)


def _amounts(values: ArrayLike, what: str) -> NDArray[np.int64]:
    amounts = np.unique(whole_array(values, what, 1, 2**MAX_BITS))
    if len(amounts) > MAX_AMOUNTS:
        raise InputError(f"{what} may hold {MAX_AMOUNTS} values at most, not {len(amounts):,}.")
    return amounts


def _signed_faults(lattice: Lattice, amounts: NDArray[np.int64]) -> NDArray[np.int64]:
    populations = range(lattice.populations)
    return np.array([(i, sign * a) for i in populations for a in amounts for sign in (1, -1)])


def _pairs(places: NDArray[np.int64]) -> NDArray[np.int64]:
    """Every two faults that strike different places."""
    return np.argwhere(places[:, None] < places)


def _tally(
    charges: NDArray[np.int64],
    faults: NDArray[np.int64],
    labels: NDArray[np.int64],
    members: NDArray[np.int64],
    modulus: int | None,
) -> Aliases:
    residuals = []
    for row in charges:
        single = row[faults[:, 0]] * faults[:, 1]
        column = np.concatenate([[0], single, single[members[:, 0]] + single[members[:, 1]]])
        residuals.append(column if modulus is None else column % modulus)
    numbers = row_numbers(residuals)
    clean, singles, pairs = numbers[0], numbers[1 : len(faults) + 1], numbers[len(faults) + 1 :]

    explanation = np.full(numbers.max() + 1, -1)
    explanation[singles] = np.arange(len(faults))
    explanation[clean] = -1
    shared = (singles[:, None] == singles) & (labels[:, None] != labels)
    confused = np.unique(labels[shared.any(axis=1) | (singles == clean)])
    count = len(np.unique(labels))
    return Aliases(
        singles=count,
        distinct_singles=count - len(confused),
        pairs=len(pairs),
        distinct_pairs=int(np.count_nonzero(np.bincount(pairs))),
        undetected=int((pairs == clean).sum()),
        aliased=int((explanation[pairs] >= 0).sum()),
        faults=faults,
        members=members,
        mistaken_for=explanation[pairs],
    )
