"""The Knill-Laflamme conditions of the conservation codes, from explicit sparse matrices.

A codeword is a basis state |f>|Hf>, and each error maps it to one other basis state. So the
encoding V and every product E·V have one entry in each column, and only the basis states that
they reach need a row.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ftqlbm.common.errors import InputError, integer
from ftqlbm.lattice.aliases import MAX_BITS
from ftqlbm.lattice.arrays import row_numbers, whole_array
from ftqlbm.lattice.syndromes import decode_shift
from ftqlbm.lattice.velocities import Lattice, charge_matrix, get_lattice

MAX_ENTRIES = 2**24  # In V and all the E·V together: about 1.5 GB of working space.
MAX_HALF_STATES = 2**20


@dataclass(frozen=True)
class CodeCheck:
    """How far a code is from correcting its errors. All three residuals are 0 if it does.

    Attributes:
        dimension: The number of codewords.
        errors: The number of error operators, without the identity.
        off_diagonal: The largest entry of V†·Eμ†·Eν·V for two different errors.
        diagonal: The largest entry of V†·E†·E·V − I.
        identity_overlap: The largest entry of V†·E·V.
        fidelities: Of one random logical state after decoding and recovery: with no error, and
            then with each error, by population.
    """

    dimension: int
    errors: int
    off_diagonal: float
    diagonal: float
    identity_overlap: float
    fidelities: tuple[float, ...]

    @property
    def residual(self) -> float:
        return max(self.off_diagonal, self.diagonal, self.identity_overlap)


def check_fixed_charge_code(
    lattice: str | Lattice, bits: int, charges: ArrayLike, *, seed: int = 0
) -> CodeCheck:
    """Check the code with one mass and momentum, `charges`, against shifts by ±1.

    Its codewords are all the states with those charges that no such shift takes out of range.

    >>> check = check_fixed_charge_code("D2Q9", bits=2, charges=(14, 0, 0))
    >>> check.dimension, check.errors, check.residual
    (10, 18, 0.0)
    """
    lattice = get_lattice(lattice)
    bits = integer(bits, "bits", 2, MAX_BITS)
    target = whole_array(charges, "charges", -(2**56), 2**56, last=1 + lattice.dimension)
    if target.ndim != 1:
        raise InputError("charges must be one list: the mass, and then each momentum.")
    errors = [(i, amount) for i in range(lattice.populations) for amount in (1, -1)]
    return _check(lattice, _sector(lattice, bits, target, len(errors)), errors, False, seed)


def check_reference_code(
    lattice: str | Lattice, bits: int, *, states: ArrayLike | None = None, seed: int = 0
) -> CodeCheck:
    """Check the code |f>|Hf> against a flip of any one population qubit.

    It spans every value of the registers. Where those are too many, give `states`, shaped
    (states, populations), to check the subspace that they span.

    >>> check = check_reference_code("D1Q3", bits=3)
    >>> check.dimension, check.errors, check.residual
    (512, 9, 0.0)
    """
    lattice = get_lattice(lattice)
    bits = integer(bits, "bits", 1, MAX_BITS)
    errors = [(i, 1 << bit) for i in range(lattice.populations) for bit in range(bits)]
    if states is None:
        fix = "Use fewer bits, or give the states of a subspace."
        _refuse_if_large(2 ** len(errors), len(errors), fix)
        words = _all_values(2**bits, lattice.populations)
    else:
        words = whole_array(states, "states", 0, 2**bits - 1, last=lattice.populations)
        words = np.unique(words.reshape(-1, lattice.populations), axis=0)
        _refuse_if_large(len(words), len(errors), "Give fewer states.")
    return _check(lattice, words, errors, True, seed)


def _refuse_if_large(dimension: int, errors: int, fix: str) -> None:
    limit = MAX_ENTRIES // (errors + 1)
    if dimension > limit:
        raise InputError(f"with {errors} errors a code may have {limit:,} codewords at most. {fix}")


def _all_values(levels: int, registers: int) -> NDArray[np.int64]:
    return np.indices((levels,) * registers).reshape(registers, -1).T


def _sector(
    lattice: Lattice, bits: int, target: NDArray[np.int64], errors: int
) -> NDArray[np.int64]:
    """The interior states with charges `target`, found by matching two halves of the site."""
    levels, split = 2**bits - 2, lattice.populations // 2
    if levels ** (lattice.populations - split) > MAX_HALF_STATES:
        raise InputError(f"{lattice.name} has too many states to list at {bits} bits. Use fewer.")
    charges = charge_matrix(lattice).T
    left = 1 + _all_values(levels, split)
    right = 1 + _all_values(levels, lattice.populations - split)
    numbers = row_numbers(np.vstack([target - left @ charges[:split], right @ charges[split:]]).T)
    needed, offered = numbers[: len(left)], numbers[len(left) :]
    matches = np.bincount(offered, minlength=numbers.max() + 1)[needed]
    if not matches.any():
        raise InputError(
            f"no {lattice.name} state with every population from 1 to {levels} has the charges "
            f"{target.tolist()}. Give the mass, and then each momentum, of such a state."
        )
    _refuse_if_large(int(matches.sum()), errors, "Use fewer bits, or a mass nearer its limits.")
    partners = [np.flatnonzero(offered == number) for number in needed[matches > 0]]
    return np.hstack([np.repeat(left, matches, axis=0), right[np.concatenate(partners)]])


def _check(
    lattice: Lattice,
    words: NDArray[np.int64],
    errors: list[tuple[int, int]],
    flips: bool,
    seed: int,
) -> CodeCheck:
    """Each error is (population, amount): it XORs the amount if `flips`, and otherwise adds it."""
    from scipy import sparse

    rng = np.random.default_rng(integer(seed, "seed", 0, 2**64 - 1))
    size, family = len(words), [(0, 0), *errors]
    strike = np.bitwise_xor if flips else np.add
    reference = words @ charge_matrix(lattice).T

    def image_columns() -> Iterator[NDArray[np.int64]]:
        for population, values in enumerate(words.T):
            amounts = np.array([amount * (i == population) for i, amount in family])
            yield strike(values, amounts[:, None]).ravel()
        for values in reference.T:
            yield np.tile(values, len(family))

    rows = row_numbers(image_columns())
    images = sparse.csc_array((np.ones(len(rows)), rows, np.arange(len(rows) + 1)))  # [V, E1·V, ..]
    excess = (images.T @ images - sparse.eye_array(len(rows))).tocoo()
    first, second, entries = excess.row // size, excess.col // size, np.abs(excess.data)

    state = rng.normal(size=size) + 1j * rng.normal(size=size)
    state /= np.sqrt((np.abs(state) ** 2).sum())  # A pairwise sum: BLAS's loses more digits.
    fidelities = []
    for population, amount in family:
        faulty = words.copy()
        faulty[:, population] = strike(words[:, population], amount)
        fidelities.append(_recovered_fidelity(lattice, words, reference, faulty, state, flips))
    return CodeCheck(
        dimension=size,
        errors=len(errors),
        off_diagonal=float(entries[(first > 0) & (first < second)].max(initial=0)),
        diagonal=float(entries[first == second].max(initial=0)),
        identity_overlap=float(entries[(first == 0) & (second > 0)].max(initial=0)),
        fidelities=tuple(fidelities),
    )


def _recovered_fidelity(
    lattice: Lattice,
    words: NDArray[np.int64],
    reference: NDArray[np.int64],
    faulty: NDArray[np.int64],
    state: NDArray[np.complex128],
    flips: bool,
) -> float:
    """Σ over labels of |<state| recovery · projector · error |state>|², from the residual alone."""
    shift = decode_shift(lattice, faulty @ charge_matrix(lattice).T - reference)
    amounts = shift.amount.astype(np.int64)
    if flips:
        amounts = np.abs(amounts)  # The label is coarse: the sign would give the bit away.
    undo = np.bitwise_xor if flips else np.subtract
    recovered, cells = faulty.copy(), (np.arange(len(words)), shift.population)
    recovered[cells] = undo(faulty[cells], amounts)

    # Only the rows that recovery left changed can have landed on another codeword.
    landed = np.arange(len(words))
    moved = np.flatnonzero((recovered != words).any(axis=1))
    if len(moved):
        table = np.block([[words, reference], [recovered[moved], reference[moved]]])
        numbers = row_numbers(table.T)
        codeword = np.full(len(numbers), -1)
        codeword[numbers[: len(words)]] = np.arange(len(words))
        landed[moved] = codeword[numbers[len(words) :]]
    terms = np.where(landed >= 0, state[landed].conj() * state, 0)
    labels = row_numbers([shift.population, amounts, shift.heralded.astype(np.int64)])
    return float(sum(abs(terms[labels == label].sum()) ** 2 for label in range(labels.max() + 1)))
