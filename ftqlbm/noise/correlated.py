"""Mechanisms with many effects: bursts and leaks."""

import numpy as np
from numpy.typing import NDArray

from ftqlbm.common.errors import InputError
from ftqlbm.noise.faults import FaultTable
from ftqlbm.noise.model import LAYERS_PER_ROUND, Burst
from ftqlbm.noise.schedule import CODE, Ints, Schedule

MAX_BURST_EFFECTS = 20_000_000


def bursts(burst: Burst, schedule: Schedule, bare: NDArray[np.bool_], duration: Ints) -> FaultTable:
    """Bursts among the `bare` qubits, when each layer lasts `duration` physical layers.

    Depolarising a qubit fully twice is the same as once. Bursts that no gate tells apart are
    therefore one mechanism, and a long window costs no more than a short one.
    """
    ends = np.cumsum(duration)
    rounds = -(-int(duration.sum()) // LAYERS_PER_ROUND)
    uses, offsets = schedule.uses, np.arange(burst.rounds)
    stages = np.array(schedule.stages)
    stage_ends = np.flatnonzero(stages[1:] != stages[:-1])
    tables, effects = [], 0
    for centre in np.flatnonzero(bare) if rounds and burst.rate else ():
        away = np.linalg.norm(schedule.positions - schedule.positions[centre], axis=1)
        near = bare & (away <= burst.radius + 1e-9)
        # The first round to begin after each layer that makes a difference to these qubits.
        changes = -(-ends[np.r_[uses.layer[near[uses.qubit]], stage_ends]] // LAYERS_PER_ROUND)
        starts = np.unique(np.r_[0, (np.r_[changes, rounds][:, None] - offsets).ravel()])
        starts = starts[(starts >= 0) & (starts < rounds)]
        struck = starts[:, None] + offsets
        tick = np.searchsorted(ends, struck * LAYERS_PER_ROUND, side="right")
        during, qubits = struck < rounds, np.flatnonzero(near)
        sizes = during.sum(axis=1) * len(qubits)
        if (effects := effects + int(sizes.sum())) > MAX_BURST_EFFECTS:
            raise InputError(
                f"these bursts have over {MAX_BURST_EFFECTS:,} effects on this circuit. "
                "Lower their radius or their rounds."
            )
        with np.errstate(divide="ignore"):
            probability = -np.expm1(np.diff(starts, append=rounds) * np.log1p(-burst.rate))
        tables.append(
            FaultTable.of_scrambles(
                probability,
                layer=tick[:, 0],
                first=np.cumsum(sizes) - sizes,
                last=np.cumsum(sizes),
                tick=np.repeat(tick[during], len(qubits)),
                qubit=np.tile(qubits, during.sum()),
            )
        )
    return FaultTable.join(tables)


def leaks(probability: float, schedule: Schedule, bare: NDArray[np.bool_]) -> FaultTable:
    """Each `bare` qubit may leak at each of its gates.

    It is scrambled then, and scrambles every qubit of its later operations until it is reset.
    A patch never resets its data, so there a leak is removed at the end of the round.
    """
    uses = schedule.uses
    code = schedule.code[uses.operation]
    reset, measure = code == CODE["reset"], code == CODE["measure"]
    # A use's effects are its partners' and then its own, so a leak is a slice of one shared list.
    targets = schedule.targets[uses.operation]
    qubit = np.c_[np.where(targets == uses.qubit[:, None], -1, targets), uses.qubit]
    acts = (qubit >= 0) & ~reset[:, None]
    ends = np.cumsum(acts.sum(axis=1))
    is_data = np.array([qubit.part == "data" for qubit in schedule.qubits])[uses.qubit]
    in_round = np.cumsum(schedule.layers_with(schedule.select("round", "decoded")))[uses.layer]
    removed = is_data & (np.diff(in_round, prepend=0) != 0)
    life = np.cumsum(reset | removed | (np.diff(uses.qubit, prepend=-1) != 0))
    source = ~reset & ~measure & bare[uses.qubit] & (probability > 0)
    return FaultTable.of_scrambles(
        np.full(source.sum(), probability),
        layer=uses.layer[source],
        first=ends[source] - 1,
        last=ends[np.searchsorted(life, life[source], side="right") - 1],
        tick=np.repeat(uses.layer + ~measure, acts.sum(axis=1)),
        qubit=qubit[acts],
    )
