"""Time the engine against Stim's sampler, on one core.

    python studies/benchmarks/engine.py [--p P ...] [--turns N]

Both run the D3Q19 checkpoint at 27 bits under `uniform` noise. Stim cannot run a Toffoli, so it
gets a CNOT for each, and only has to return its measurements. Ours runs the true circuit as twins
and counts all four rates. Neither pays for compiling. Stim is timed on the circuit as the model
writes it, and again with each run of idle layers merged into one channel, as ours are.
"""

import argparse
import statistics
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import stim

from ftqlbm.engine.estimation import Budget, estimate, run_here
from ftqlbm.engine.rates import rates_of
from ftqlbm.noise.model import LAYERS_PER_ROUND
from ftqlbm.noise.schedule import NAMES, Schedule
from ftqlbm.study.preparing import prepare
from ftqlbm.study.spec import parse_study

TARGETS = {1e-7: 4, 1e-6: 2}
STIM_BATCHES = (2**12, 2**14, 2**16)

# Takes about a second's shots with that seed, and returns how many.
Contender = Callable[[int], int]


def clifford_twin(schedule: Schedule, p: float, merge_idles: bool) -> stim.Circuit:
    lines: list[str] = []
    owed = np.zeros(len(schedule.qubits), dtype=int)

    def add(name: str, qubits: list[int]) -> None:
        if qubits:
            lines.append(f"{name} {' '.join(map(str, qubits))}")

    def settle(qubits: np.ndarray) -> None:
        for layers in np.unique(owed[qubits][owed[qubits] > 0]):
            chance = 0.75 * (1 - (1 - p / 0.75) ** layers)
            add(f"DEPOLARIZE1({chance})", qubits[owed[qubits] == layers].tolist())
        owed[qubits] = 0

    for layer in range(schedule.depth):
        on: dict[str, list[int]] = {name: [] for name in NAMES}
        here = schedule.layer == layer
        for code, targets in zip(schedule.code[here], schedule.targets[here], strict=True):
            on[NAMES[code]] += targets[targets >= 0].tolist()
        pairs = on["cx"] + [q for i, q in enumerate(on["ccx"]) if i % 3]
        settle(np.array(pairs + on["x"] + on["reset"] + on["measure"], dtype=int))
        add("X", on["x"])
        add(f"DEPOLARIZE1({p})", on["x"])
        add("CX", pairs)
        add(f"DEPOLARIZE2({p})", pairs)
        add("R", on["reset"])
        add(f"X_ERROR({p})", on["reset"] + on["measure"])
        add("M", on["measure"])
        idle = np.r_[schedule.idle_in(layer), on["ccx"][::3]].astype(int)
        owed[idle] += LAYERS_PER_ROUND if on["window"] else schedule.timed[layer]
        if not merge_idles:
            settle(idle)
    outputs = np.flatnonzero(schedule.outputs)
    settle(outputs)
    add("M", outputs.tolist())
    return stim.Circuit("\n".join(lines))


def stims(circuit: stim.Circuit) -> Contender:
    """Stim's sampler, at whichever batch size suits it best."""
    sampler = circuit.compile_sampler(skip_reference_sample=True, seed=0)

    def pace(batch: int) -> float:
        start = time.perf_counter()
        sampler.sample(batch, bit_packed=True)
        return batch / (time.perf_counter() - start)

    speed, batch = max((pace(batch), batch) for batch in STIM_BATCHES * 2)

    def run(_: int) -> int:
        batches = range(max(1, round(speed / batch)))
        return sum(len(sampler.sample(batch, bit_packed=True)) for _ in batches)

    return run


def measure(p: float, turns: int) -> None:
    keys = {"lattice": "D3Q19", "bits": 27, "noise": "uniform", "layouts": "inner-only", "p": p}
    [experiment] = prepare(parse_study(keys, Path()))
    sampler, schedule = experiment.sampler({}), experiment.site.circuit.schedule
    budget = Budget(int(4e6 / max(sampler.table.expected_faults, 1e-3)))

    def ours(seed: int) -> int:
        return rates_of(run_here(estimate(sampler, budget, "sample"), sampler, seed)).shots

    contenders = {
        "ftqlbm": ours,
        "Stim": stims(clifford_twin(schedule, p, merge_idles=False)),
        "Stim, idles merged": stims(clifford_twin(schedule, p, merge_idles=True)),
    }
    speeds: dict[str, list[float]] = {name: [] for name in contenders}
    ours(0)
    for turn in range(1, turns + 1):
        for name, run in contenders.items():
            start = time.perf_counter()
            speeds[name].append(run(turn) / (time.perf_counter() - start))

    print(f"p = {p:g}: {sampler.table.expected_faults:.2g} faults in a shot")
    for name, values in speeds.items():
        print(f"  {name:<20}{statistics.median(values) / 1e6:6.2f} million shots a second")
    for name in list(contenders)[1:]:
        ratios = [a / b for a, b in zip(speeds["ftqlbm"], speeds[name], strict=True)]
        target = f"; the target is {TARGETS[p]}×" if name == "Stim" and p in TARGETS else ""
        print(
            f"  ftqlbm / {name}: {statistics.median(ratios):.2f}× "
            f"(from {min(ratios):.2f} to {max(ratios):.2f}{target})"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--p", type=float, nargs="+", default=list(TARGETS))
    parser.add_argument("--turns", type=int, default=7)
    options = parser.parse_args()
    for p in options.p:
        measure(p, options.turns)


if __name__ == "__main__":
    main()
