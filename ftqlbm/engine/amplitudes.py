"""Exact amplitudes for circuits that permute basis states, at any width.

A state is a list of terms: basis states with an amplitude each. These gates never split a term,
so the cost follows the number of terms and not 2^qubits. Nothing is sampled. A measurement or a
reset copies its qubit to a record, and terms whose records differ no longer interfere.

This shares no code with the Monte Carlo engine, so that each can check the other.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import cirq
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ftqlbm.common.errors import InputError, brief

MAX_TERMS = 2**20
MAX_DENSE_QUBITS = 12

_ACTIONS: dict[cirq.Gate | None, str] = {
    **dict.fromkeys([cirq.X, cirq.CNOT, cirq.TOFFOLI], "flip"),
    **dict.fromkeys([cirq.Z, cirq.CZ, cirq.CCZ], "sign"),
    cirq.SWAP: "swap",
    cirq.ResetChannel(): "reset",
}


@dataclass(frozen=True, eq=False)
class SparseState:
    """A pure state of the qubits and of all that was measured or thrown away.

    A column is an integer whose bit t is a value in term t. Terms keep their order through a
    circuit, so one run also shows what happens to each basis state by itself.

    Attributes:
        amplitudes: One for each term.
        columns: Each qubit's column. A qubit that is missing is 0.
        measurements: For each key, the column of every outcome so far, in order.
        discarded: The columns that resets threw away, unless they were the same in all terms.
    """

    amplitudes: NDArray[np.complex128]
    columns: Mapping[cirq.Qid, int] = field(repr=False)
    measurements: Mapping[str, tuple[int, ...]] = field(repr=False, default_factory=dict)
    discarded: frozenset[int] = field(repr=False, default=frozenset())

    def bits(self, qubits: Sequence[cirq.Qid]) -> NDArray[np.bool_]:
        """The qubits' values, shaped (terms, qubits)."""
        return _unpack([self.columns.get(qubit, 0) for qubit in qubits], len(self.amplitudes))

    def outcomes(self, key: str) -> NDArray[np.bool_]:
        """What was measured under `key`, shaped (terms, outcomes)."""
        if key not in self.measurements:
            raise InputError(f"nothing was measured under the key {brief(key)}.")
        return _unpack(self.measurements[key], len(self.amplitudes))


def superposition(
    qubits: Sequence[cirq.Qid], bits: ArrayLike, amplitudes: ArrayLike | None = None
) -> SparseState:
    """The normalised sum of the basis states `bits`, shaped (terms, qubits). Other qubits are 0.

    Amplitudes are equal unless given. Repeated rows interfere, as they should.
    """
    table = np.asarray(bits)
    if table.ndim != 2 or table.shape[1] != len(qubits) or len(set(qubits)) != len(qubits):
        raise InputError(
            f"bits must be shaped (terms, {len(qubits)}), one column for each of as many "
            f"different qubits, not {table.shape}."
        )
    _refuse_if_large(len(table))
    if table.dtype != bool and not np.isin(table, (0, 1)).all():
        raise InputError("bits must hold only 0 and 1.")
    weights = np.ones(len(table)) if amplitudes is None else np.asarray(amplitudes)
    if weights.shape != (len(table),) or weights.dtype.kind not in "iufc":
        raise InputError(f"amplitudes must be {len(table)} numbers, one for each row of bits.")
    columns = dict(zip(qubits, map(_pack, table.astype(bool, copy=False).T), strict=True))
    return _normalised(SparseState(weights.astype(np.complex128), columns))


def evolve(state: SparseState, circuit: Iterable[cirq.Moment]) -> SparseState:
    """Run a circuit of X, CNOT, Toffoli, SWAP, Z, CZ, CCZ, identity, measure and reset.

    >>> a, b = cirq.LineQubit.range(2)
    >>> plus = superposition([a], [[0], [1]])
    >>> copied = evolve(plus, cirq.Circuit(cirq.CNOT(a, b), cirq.reset(b)))
    >>> round(fidelity(copied, plus), 12)
    0.5
    """
    everywhere = (1 << len(state.amplitudes)) - 1
    columns = defaultdict(int, state.columns)
    measurements, discarded, negated = dict(state.measurements), set(state.discarded), 0
    for moment in circuit:
        for operation in moment:
            action, qubits = _action(operation), operation.qubits
            if action in ("flip", "sign"):
                enabled = everywhere
                for control in qubits[:-1]:
                    enabled &= columns[control]
                if action == "flip":
                    columns[qubits[-1]] ^= enabled
                else:
                    negated ^= enabled & columns[qubits[-1]]
            elif action == "swap":
                columns[qubits[0]], columns[qubits[1]] = columns[qubits[1]], columns[qubits[0]]
            elif action == "reset":
                discarded.add(columns[qubits[0]])
                columns[qubits[0]] = 0
            elif isinstance(gate := operation.gate, cirq.MeasurementGate):
                outcomes = zip(qubits, gate.full_invert_mask(), strict=True)
                record = [columns[qubit] ^ (everywhere * invert) for qubit, invert in outcomes]
                measurements[gate.key] = (*measurements.get(gate.key, ()), *record)
    signs = np.where(_unpack([negated], len(state.amplitudes))[:, 0], -1, 1)
    records = frozenset(discarded - {0, everywhere})
    return SparseState(state.amplitudes * signs, dict(columns), measurements, records)


def apply_pauli_sum(state: SparseState, operator: cirq.PauliSumLike) -> SparseState:
    """Apply a coherent fault such as α0·I + Σ α·X, and normalise the result.

    >>> a = cirq.LineQubit(0)
    >>> zero = superposition([a], [[0]])
    >>> round(fidelity(apply_pauli_sum(zero, 0.6 + 0.8j * cirq.X(a)), zero), 12)
    0.36
    """
    strings = list(cirq.PauliSum.wrap(operator))
    terms = len(state.amplitudes)
    _refuse_if_large(terms * len(strings))
    everywhere = (1 << terms) - 1
    amplitudes, flips = [], defaultdict[cirq.Qid, int](int)
    for copy, string in enumerate(strings):
        branch = state.amplitudes * complex(string.coefficient)
        for qubit, pauli in string.items():
            if pauli != cirq.X:  # Y = i·X·Z.
                branch *= np.where(state.bits([qubit])[:, 0], -1, 1) * 1j ** (pauli == cirq.Y)
            if pauli != cirq.Z:
                flips[qubit] |= everywhere << (copy * terms)
        amplitudes.append(branch)

    def tiled(column: int) -> int:
        return _pack(np.tile(_unpack([column], terms)[:, 0], len(strings)))

    qubits = {*state.columns, *flips}
    return _normalised(
        SparseState(
            np.concatenate(amplitudes),
            {qubit: tiled(state.columns.get(qubit, 0)) ^ flips[qubit] for qubit in qubits},
            {key: tuple(map(tiled, record)) for key, record in state.measurements.items()},
            frozenset(map(tiled, state.discarded)),
        )
    )


def postselect(state: SparseState, outcomes: Mapping[str, ArrayLike]) -> SparseState:
    """The normalised state, given what was measured under some keys."""
    keep = np.ones(len(state.amplitudes), dtype=bool)
    for key, wanted in outcomes.items():
        seen = state.outcomes(key)
        if np.size(wanted) != seen.shape[1]:
            raise InputError(f"the key {key!r} has {seen.shape[1]} outcomes, not {brief(wanted)}.")
        keep &= (seen == np.ravel(wanted)).all(axis=1)
    amplitudes = np.where(keep, state.amplitudes, 0)
    return _normalised(SparseState(amplitudes, state.columns, state.measurements, state.discarded))


def fidelity(state: SparseState, target: SparseState) -> float:
    """<target|ρ|target>, where ρ is `state` with all but the target's qubits traced out."""
    if target.measurements or target.discarded:
        raise InputError("the target must be a pure state, with no measurement or reset behind it.")
    qubits, terms = list(target.columns), len(state.amplitudes)
    both = [state.columns.get(qubit, 0) | target.columns[qubit] << terms for qubit in qubits]
    values = _classes(both, terms + len(target.amplitudes))
    wanted = np.zeros(len(values), dtype=np.complex128)
    wanted[values[terms:]] = target.amplitudes
    overlaps = wanted[values[:terms]].conj() * state.amplitudes
    return float((np.abs(_totals(_environments(state, qubits), overlaps)) ** 2).sum())


def density_matrix(state: SparseState, qubits: Sequence[cirq.Qid]) -> NDArray[np.complex128]:
    """The reduced state of a few qubits. As in Cirq, the first is the highest bit of an index."""
    from scipy import sparse

    if len(qubits) > MAX_DENSE_QUBITS or len(set(qubits)) != len(qubits):
        raise InputError(f"a density matrix takes up to {MAX_DENSE_QUBITS} different qubits.")
    values = state.bits(qubits) @ (1 << np.arange(len(qubits)))[::-1]
    environments = _environments(state, qubits)
    shape = (2 ** len(qubits), len(environments))
    branches = sparse.csr_array((state.amplitudes, (values, environments)), shape=shape)
    return (branches @ branches.conj().T).toarray()


def _action(operation: cirq.Operation) -> str:
    gate = operation.gate
    if isinstance(gate, cirq.IdentityGate):
        return "idle"
    if isinstance(gate, cirq.MeasurementGate):
        if not gate.confusion_map and set(cirq.qid_shape(gate)) == {2}:
            return "measure"
    elif type(gate).__hash__ is not None and gate in _ACTIONS:
        return _ACTIONS[gate]
    raise InputError(
        f"sparse amplitudes cannot follow {brief(operation)}. Use only X, CNOT, Toffoli, SWAP, Z, "
        "CZ, CCZ, identity, reset and noiseless measurement, on qubits."
    )


def _refuse_if_large(terms: int) -> None:
    if not 1 <= terms <= MAX_TERMS:
        raise InputError(f"a sparse state must have 1 to {MAX_TERMS:,} terms, not {terms:,}.")


def _pack(values: NDArray[np.bool_]) -> int:
    return int.from_bytes(np.packbits(values, bitorder="little").tobytes(), "little")


def _unpack(columns: Sequence[int], terms: int) -> NDArray[np.bool_]:
    size = (terms + 7) // 8
    packed = np.frombuffer(b"".join(c.to_bytes(size, "little") for c in columns), dtype=np.uint8)
    table = np.unpackbits(packed.reshape(-1, size), axis=1, count=terms, bitorder="little")
    return table.view(bool).T


def _classes(columns: Iterable[int], terms: int) -> NDArray[np.int64]:
    """Number the terms so that two share a number only if they agree in every column."""
    varying = list(set(columns) - {0, (1 << terms) - 1})
    classes = np.zeros(terms, dtype=np.int64)
    for start in range(0, len(varying), 32):
        for column in _unpack(varying[start : start + 32], terms).T:
            classes = classes << 1 | column
        classes = np.unique(classes, return_inverse=True)[1]
        if classes.max() == terms - 1:
            break
    return classes


def _environments(state: SparseState, system: Sequence[cirq.Qid]) -> NDArray[np.int64]:
    """Number the terms by everything outside `system`. Only terms with one number interfere."""
    others = [state.columns[qubit] for qubit in state.columns.keys() - set(system)]
    measured = [column for record in state.measurements.values() for column in record]
    return _classes([*others, *measured, *state.discarded], len(state.amplitudes))


def _totals(classes: NDArray[np.int64], values: NDArray[np.complex128]) -> NDArray[np.complex128]:
    return np.bincount(classes, values.real) + 1j * np.bincount(classes, values.imag)


def _normalised(state: SparseState) -> SparseState:
    """Merge equal terms into the first of them, drop those that cancel, and scale to length 1."""
    terms, classes = len(state.amplitudes), _environments(state, system=())
    totals = _totals(classes, state.amplitudes)
    length = np.sqrt((np.abs(totals) ** 2).sum())
    if not 0 < length < np.inf:
        raise InputError("no state is left: the amplitudes are all zero, or one is not finite.")
    kept = np.sort(np.unique(classes, return_index=True)[1][totals != 0])

    def thinned(column: int) -> int:
        return column if len(kept) == terms else _pack(_unpack([column], terms)[kept, 0])

    return SparseState(
        totals[classes[kept]] / length,
        {qubit: thinned(column) for qubit, column in state.columns.items()},
        {key: tuple(map(thinned, record)) for key, record in state.measurements.items()},
        frozenset(map(thinned, state.discarded)) - {0, (1 << len(kept)) - 1},
    )
