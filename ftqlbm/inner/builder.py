"""Own the qubits of a circuit, and put each gate in the earliest moment that can take it."""

from __future__ import annotations

import contextlib
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import cirq

# A gate's name and its qubits, target last. Cirq objects are made once, at the end.
Gate = tuple[str, tuple["Qubit", ...]]

FLIPS = ("X", "CNOT", "TOFFOLI")  # By number of controls.


def cirq_gates() -> dict[str, cirq.Gate]:
    """The unitary gates that a step may hold, by name."""
    import cirq

    return {name: getattr(cirq, name) for name in (*FLIPS, "SWAP", "Z", "CZ", "CCZ")}


@dataclass(eq=False, slots=True)
class Qubit:
    """A qubit and its timetable so far."""

    name: str
    role: str
    needs_reset: bool
    busy: int = 0  # Bit m is set if the qubit has a gate in moment m.
    readable: int = 0  # The first moment after its last use as a target.
    writable: int = 0  # The first moment after its last use as a control.


class Builder:
    """A circuit under construction.

    Gates that share only controls commute, and so do gates that share only targets. A gate
    may therefore overtake those, which is what lets carry chains and look-ups overlap.
    """

    def __init__(self) -> None:
        self.qubits: list[Qubit] = []
        self.moments: list[list[Gate]] = []
        self.stages: list[str] = []
        self._stage = ""
        self._start = 0
        self._free: deque[Qubit] = deque()
        self._work = 0

    def register(self, name: str, size: int, role: str) -> list[Qubit]:
        """New qubits `name_0`, `name_1`, ... An ancilla is reset just before its first gate."""
        qubits = [Qubit(f"{name}_{n}", role, role != "population") for n in range(size)]
        self.qubits += qubits
        return qubits

    def reserve(self, count: int) -> None:
        """Have at least `count` work qubits free. More of them lets more gates run at once."""
        while len(self._free) < count:
            self.qubits.append(Qubit(f"work_{self._work}", "work", needs_reset=True))
            self._free.appendleft(self.qubits[-1])
            self._work += 1

    def borrow(self, count: int) -> list[Qubit]:
        """Work qubits in |0>, longest idle first."""
        self.reserve(count)
        qubits = [self._free.popleft() for _ in range(count)]
        # They start together, so that their resets share few moments: on some hardware every
        # moment with a reset is slow for all qubits.
        ready = 1 + max((qubit.busy.bit_length() for qubit in qubits), default=0)
        for qubit in qubits:
            qubit.readable = qubit.writable = ready
        return qubits

    def release(self, qubits: Iterable[Qubit]) -> None:
        """Give back work qubits that no longer depend on the data.

        Each is reset before its next use, so that a fault in one use cannot reach the next.
        """
        for qubit in qubits:
            qubit.needs_reset = True
            self._free.append(qubit)

    @contextlib.contextmanager
    def scratch(self, count: int) -> Iterator[list[Qubit]]:
        """Borrow work qubits for the length of a block."""
        qubits = self.borrow(count)
        yield qubits
        self.release(qubits)

    def barrier(self) -> None:
        """Make every later gate wait for every earlier one."""
        self._start = len(self.moments)

    def begin(self, stage: str) -> None:
        """Start a stage, after all that came before."""
        self.barrier()
        self._stage = stage

    def flip(self, target: Qubit, *controls: Qubit) -> None:
        """X, CNOT or Toffoli: flip `target` if all of `controls` are 1."""
        qubits = (*controls, target)
        earliest = max(self._start, target.writable, *[qubit.readable for qubit in controls])
        busy = 0
        for qubit in qubits:
            busy |= qubit.busy
            if qubit.needs_reset:
                earliest = max(earliest, self._start + 1)
        taken = busy >> earliest
        moment = earliest + (~taken & (taken + 1)).bit_length() - 1  # Its lowest zero bit.
        self._place((FLIPS[len(controls)], qubits), moment)
        target.readable = max(target.readable, moment + 1)
        for qubit in controls:
            qubit.writable = max(qubit.writable, moment + 1)

    def append_moments(self, moments: Sequence[Sequence[Gate]]) -> None:
        """Add whole moments as they are, after everything so far."""
        start = len(self.moments)
        if moments and any(qubit.needs_reset for _, qubits in moments[0] for qubit in qubits):
            start += 1
        self._extend(start + len(moments))
        for moment, gates in enumerate(moments, start):
            for gate in gates:
                self._place(gate, moment)
        self.barrier()

    def apply_to_each(self, name: str, qubits: Iterable[Qubit]) -> None:
        """Add one moment of a one-qubit operation: a marker, a measurement or a reset."""
        self.moments.append([(name, (qubit,)) for qubit in qubits])
        self.stages.append(self._stage)
        self.barrier()

    def _place(self, gate: Gate, moment: int) -> None:
        if moment >= len(self.moments):
            self._extend(moment + 1)
        self.moments[moment].append(gate)
        for qubit in gate[1]:
            qubit.busy |= 1 << moment
            if qubit.needs_reset:
                self.moments[moment - 1].append(("reset", (qubit,)))
                qubit.needs_reset = False
                qubit.readable = qubit.writable = moment

    def _extend(self, depth: int) -> None:
        while len(self.moments) < depth:
            self.moments.append([])
            self.stages.append(self._stage)

    def to_cirq(self) -> tuple[cirq.Circuit, dict[Qubit, cirq.Qid]]:
        """The circuit, and the Cirq qubit for each of ours."""
        import cirq

        named: dict[Qubit, cirq.Qid] = {qubit: cirq.NamedQubit(qubit.name) for qubit in self.qubits}
        gates = cirq_gates() | {"reset": cirq.ResetChannel()}

        def operation(name: str, qubits: tuple[Qubit, ...]) -> cirq.Operation:
            targets = [named[qubit] for qubit in qubits]
            if name in gates:
                return cirq.GateOperation(gates[name], targets)
            if name == "measure":
                key = qubits[0].name
                return cirq.measure(*targets, key="herald" if key == "herald_0" else key)
            return cirq.I(*targets).with_tags(name)

        distinct = {gate for moment in self.moments for gate in moment}
        made = {gate: operation(*gate) for gate in distinct}
        moments = [cirq.Moment.from_ops(*[made[gate] for gate in gates]) for gates in self.moments]
        return cirq.Circuit.from_moments(*moments), named
