"""Users' collision circuits: read them, check them, and put them in a step."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ftqlbm.common.errors import InputError, brief, integer
from ftqlbm.common.files import read_text
from ftqlbm.inner.arithmetic import Register
from ftqlbm.inner.builder import FLIPS, Builder, cirq_gates
from ftqlbm.inner.options import MAX_BITS, CheckpointOptions, charge_names, plain_change
from ftqlbm.lattice import Lattice, charge_matrix, get_lattice

if TYPE_CHECKING:
    import cirq

MAX_FILE_CHARACTERS = 200_000_000
MAX_GATES = 1_000_000
MAX_ANCILLAS = 10_000
MAX_EXHAUSTIVE_QUBITS = 20
RANDOM_INPUTS = 2**14

# Each moment's gates, as a name and the numbers of its qubits: populations first, then ancillas.
_Moments = list[list[tuple[str, tuple[int, ...]]]]


@dataclass(frozen=True)
class CollisionCheck:
    """What a collision passed on: `inputs` register values, chosen by `method`.

    The method is "exhaustive" (a proof), "random", or "flow-like" (random, near equilibrium).
    """

    method: str
    inputs: int

    def __str__(self) -> str:
        if self.method == "exhaustive":
            return f"exhaustive check of all {self.inputs:,} inputs"
        kind = "random" if self.method == "random" else "random flow-like"
        return f"check of {self.inputs:,} {kind} inputs, not exhaustive"


def load_collision(path: str | Path) -> cirq.Circuit:
    """The circuit in a file written by `cirq.to_json`."""
    import cirq

    text = read_text(Path(path), MAX_FILE_CHARACTERS)
    fix = "Save the collision with cirq.to_json(circuit, path)."
    try:
        circuit = cirq.read_json(json_text=text)
    except Exception as error:  # Cirq passes the file's fields to constructors that raise anything.
        raise InputError(f"{path}: not Cirq JSON ({str(error)[:200]}). {fix}") from None
    if not isinstance(circuit, cirq.AbstractCircuit):
        raise InputError(f"{path}: holds a {type(circuit).__name__}, not a circuit. {fix}")
    return circuit.unfreeze()


def check_collision(
    collision: cirq.AbstractCircuit,
    lattice: str | Lattice,
    bits: int,
    *,
    energy: bool = False,
    charge_change: Sequence[int] = (),
) -> CollisionCheck:
    """Refuse a collision that changes the integer charges or leaves an ancilla non-zero.

    Qubits named `f{population}_{bit}` are data; all others are ancillas that start at zero.
    Every input is tried if there are at most 20 data qubits, and seeded random ones otherwise.
    No reversible circuit adds a constant to the charges of every input, so one with a
    `charge_change` is tried only on flow-like inputs.

    >>> import cirq
    >>> swap = cirq.Circuit(cirq.SWAP(cirq.q("f1_0"), cirq.q("f2_0")))
    >>> check_collision(swap, "D1Q3", bits=1)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    ftqlbm.common.errors.InputError: the collision changes the x momentum by -2, not 0: ...
    """
    lattice = get_lattice(lattice)
    bits = integer(bits, "bits", 1, MAX_BITS)
    options = CheckpointOptions(energy=energy, charge_change=tuple(charge_change))
    expected = plain_change(lattice, bits, options)
    moments, ancillas = _parse(collision, lattice.populations, bits)
    method, before = _inputs(lattice, bits, flow_like=bool(expected.any()))
    check = CollisionCheck(method, inputs=before.shape[1])
    after, left = _run(moments, before, bits, ancillas=len(ancillas))

    changes = charge_matrix(lattice, energy=energy) @ (after - before)
    names = charge_names(lattice, energy=energy)
    for name, change, allowed in zip(names, changes, expected, strict=True):
        for shot in np.flatnonzero(change != allowed)[:1]:
            raise InputError(
                f"the collision changes the {name} by {change[shot]}, not {allowed}: populations "
                f"{before[:, shot].tolist()} become {after[:, shot].tolist()} ({check}). "
                "Charges are whole numbers, so no register may wrap around."
            )
    for ancilla, packed in zip(ancillas, left, strict=True):
        if packed.any():
            shot = np.unpackbits(packed).argmax()
            raise InputError(
                f"the collision leaves ancilla {brief(str(ancilla))} at 1 for populations "
                f"{before[:, shot].tolist()} ({check}). Uncompute it, or, if it is data, name it "
                "f{population}_{bit}."
            )
    return check


def append_collision(
    builder: Builder, collision: cirq.AbstractCircuit, populations: Sequence[Register]
) -> None:
    """Add a collision moment for moment, with work qubits for its ancillas."""
    moments, ancillas = _parse(collision, len(populations), len(populations[0]))
    with builder.scratch(len(ancillas)) as work:
        qubits = [*(qubit for register in populations for qubit in register), *work]
        builder.append_moments(
            [[(name, tuple(qubits[n] for n in on)) for name, on in gates] for gates in moments]
        )
        if work:
            builder.apply_to_each("reset", work)


def _parse(
    collision: cirq.AbstractCircuit, populations: int, bits: int
) -> tuple[_Moments, list[cirq.Qid]]:
    """The collision's gates and its ancillas. Identity gates are idle time."""
    import cirq

    if not isinstance(collision, cirq.AbstractCircuit):
        raise InputError(f"a collision must be a Cirq circuit, not a {type(collision).__name__}.")
    if sum(map(len, collision)) + len(collision) > MAX_GATES:
        raise InputError(f"the collision is past the limit of {MAX_GATES:,} gates and moments.")
    data = [cirq.NamedQubit(f"f{i}_{b}") for i in range(populations) for b in range(bits)]
    ancillas = sorted(collision.all_qubits() - set(data))
    if len(ancillas) > MAX_ANCILLAS:
        raise InputError(f"the collision is past the limit of {MAX_ANCILLAS:,} ancillas.")
    for qubit in ancillas:
        if re.fullmatch(r"[fF]\d+_\d+", str(qubit)):
            raise InputError(
                f"the collision uses qubit {brief(str(qubit))}, but the populations here are f0_0 "
                f"to {data[-1]}. Check the lattice and the number of bits."
            )
    number = {qubit: n for n, qubit in enumerate([*data, *ancillas])}
    names = {gate: name for name, gate in cirq_gates().items()}

    def name_of(operation: cirq.Operation, moment: int) -> str:
        gate = operation.gate
        # Only these families are looked up, since other gates need not be hashable.
        if isinstance(gate, cirq.EigenGate) and gate in names:
            return names[gate]
        raise InputError(
            f"the collision has {brief(' '.join(str(operation).split()))} in moment {moment}. "
            f"Write it with {', '.join(names.values())} only, without subcircuits, "
            "measurements or resets."
        )

    return [
        [
            (name_of(operation, index), tuple(number[qubit] for qubit in operation.qubits))
            for operation in moment
            if not isinstance(operation.gate, cirq.IdentityGate)
        ]
        for index, moment in enumerate(collision)
    ], ancillas


def _inputs(lattice: Lattice, bits: int, *, flow_like: bool) -> tuple[str, NDArray[np.int64]]:
    """A method's name and its register values, shaped (population, input)."""
    count = lattice.populations
    random = np.random.default_rng(0)
    shape = (count, RANDOM_INPUTS)
    if flow_like:
        at_rest = np.array(lattice.weights, dtype=float)[:, None] * 2**bits
        return "flow-like", (at_rest * random.uniform(0.75, 1.25, shape)).astype(np.int64)
    if count * bits <= MAX_EXHAUSTIVE_QUBITS:
        shifts = bits * np.arange(count)[:, None]
        return "exhaustive", np.arange(2 ** (count * bits)) >> shifts & 2**bits - 1
    # Uniform values almost never overflow or carry far, so half the inputs mix in edge values.
    uniform = random.integers(2**bits, size=shape)
    edges = (1 << random.integers(bits + 1, size=shape)) - random.integers(2, size=shape)
    edges = np.where(random.random(shape) < 0.5, edges, random.integers(-2, 2, size=shape))
    share = np.linspace(-1, 1, RANDOM_INPUTS)
    return "random", np.where(random.random(shape) < share, edges % 2**bits, uniform)


def _run(
    moments: _Moments, values: NDArray[np.int64], bits: int, ancillas: int
) -> tuple[NDArray[np.int64], list[NDArray[np.uint8]]]:
    """The populations after the gates, and each ancilla's value, packed eight inputs to a byte."""
    state = [np.packbits(row >> b & 1) for row in values for b in range(bits)]
    state += [np.zeros_like(state[0]) for _ in range(ancillas)]
    ones = np.packbits(np.ones(values.shape[1], dtype=bool))
    for gates in moments:
        for name, (*controls, target) in gates:
            if name == "SWAP":
                state[target], state[controls[0]] = state[controls[0]], state[target]
            elif name in FLIPS:  # The rest only change phases.
                state[target] ^= np.bitwise_and.reduce([ones, *(state[n] for n in controls)])
    after = np.zeros_like(values)
    for n, packed in enumerate(state[: len(values) * bits]):
        after[n // bits] |= (
            np.unpackbits(packed, count=values.shape[1]).astype(np.int64) << n % bits
        )
    return after, state[len(values) * bits :]
