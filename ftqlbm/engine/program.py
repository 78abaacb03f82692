"""Lower a schedule to the gate table that the kernel runs.

Every unitary gate becomes one or more instructions `target ^= a & b`. A row of ones fills a
missing control, and a phase gate targets the row that holds each shot's sign.
"""

import dataclasses
import functools
import hashlib
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ftqlbm.noise.faults import Indices
from ftqlbm.noise.schedule import NAMES, Schedule

TOGGLE, MEASURE, HERALD, RESET, RECOVER = range(5)
#: Rows that follow the qubits' own.
ONES, SIGN, SCRATCH, EXTRA_ROWS = range(4)


@dataclass(frozen=True, eq=False)
class Program:
    """Rows of (instruction, target, a, b). Qubits 0 to `data` - 1 are input and output."""

    instructions: Indices
    #: The first instruction after each tick.
    at_tick: Indices
    qubits: int
    data: int

    def until(self, tick: int) -> "Program":
        """The part before that tick."""
        return dataclasses.replace(
            self,
            instructions=self.instructions[: self.at_tick[tick]],
            at_tick=self.at_tick[: tick + 1],
        )

    @functools.cached_property
    def fingerprint(self) -> str:
        content = np.r_[self.qubits, self.data, self.at_tick, self.instructions.ravel()]
        return hashlib.sha256(content.astype("<i4").data).hexdigest()


def assemble(schedule: Schedule, data: int, heralds: Collection[tuple[int, int]]) -> Program:
    """`heralds` holds the layer and qubit of each measurement that counts as a herald."""
    count = len(schedule.qubits)
    ones, sign, scratch = count + ONES, count + SIGN, count + SCRATCH
    rows: list[tuple[int, int, int, int, int]] = []
    columns = (schedule.code.tolist(), schedule.targets.tolist(), schedule.layer.tolist())
    for code, (a, b, c), layer in zip(*columns, strict=True):
        toggles = []
        match NAMES[code]:
            case "x":
                toggles = [(a, ones, ones)]
            case "cx":
                toggles = [(b, a, ones)]
            case "ccx":
                toggles = [(c, a, b)]
            case "swap":
                toggles = [(a, b, ones), (b, a, ones), (a, b, ones)]
            case "z":
                toggles = [(sign, a, ones)]
            case "cz":
                toggles = [(sign, a, b)]
            case "ccz":
                toggles = [(scratch, a, b), (sign, scratch, c), (scratch, a, b)]
            case "measure":
                rows.append((layer, HERALD if (layer, a) in heralds else MEASURE, a, a, a))
            case "reset":
                rows.append((layer, RESET, a, a, a))
        for toggle in toggles:
            recovers = toggle[0] < data and schedule.stages[layer] == "recover"
            rows.append((layer, RECOVER if recovers else TOGGLE, *toggle))
    table = np.array(rows, dtype=np.int32).reshape(-1, 5)
    at_tick = np.searchsorted(table[:, 0], np.arange(schedule.depth + 1)).astype(np.int32)
    return Program(np.ascontiguousarray(table[:, 1:]), at_tick, count, data)
