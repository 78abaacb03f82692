"""Plain, slow versions of what a patch does, built on Stim and PyMatching alone."""

import math

import numpy as np
import stim

from ftqlbm.noise import load_noise
from ftqlbm.noise.drawing import draw
from ftqlbm.outer.patch import build_patch


def patch_of(code, noise, p, *, rounds, role="population", **options):
    return build_patch(code, load_noise(noise)(p), role=role, rounds=rounds, **options)


def on(operation, **paulis):
    """A noise file with one rule."""
    return {"rule": [{"on": operation, "paulis": paulis}]}


def counts_of(patch, shots, seed=1):
    """How many shots end with no error, X, Z and Y."""
    _, paulis = patch.decode(draw(patch.table, shots, np.random.default_rng(seed)))
    counts = np.bincount(paulis, minlength=4)
    counts[0] = shots - counts.sum()
    return counts


def near(count, shots, rate):
    """Whether a count is within four deviations of its binomial mean."""
    return abs(count - shots * rate) <= 4 * math.sqrt(shots * rate * (1 - rate)) + 1e-6


def alike(first, second):
    """Whether counts from equally many shots are within four deviations of one another."""
    first, second = np.asarray(first, float), np.asarray(second, float)
    return bool(np.all(np.abs(first - second) <= 4 * np.sqrt(first + second)))


def simulate(memory, faults, shots):
    """Each shot's detection events and observable flips, from Stim's flip simulator."""
    head, *pieces = memory.pieces()
    qubits = len(memory.sites()) + 1
    simulator = stim.FlipSimulator(
        batch_size=shots, num_qubits=qubits, disable_stabilizer_randomization=True
    )
    simulator.do(stim.Circuit(head))
    for tick, piece in enumerate(pieces):
        for bit, letter in ((1, "X"), (2, "Z")):
            now = faults.where((faults.tick == tick) & (faults.pauli & bit > 0))
            mask = np.zeros((qubits, shots), bool)
            np.logical_xor.at(mask, (now.qubit, now.shot), True)
            simulator.broadcast_pauli_errors(pauli=letter, mask=mask)
        simulator.do(stim.Circuit(piece))
    return simulator.get_detector_flips().T, simulator.get_observable_flips().T
