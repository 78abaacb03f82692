"""Estimate the failure rates of any noisy circuit over the engine's gate set."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ftqlbm.common.errors import choose, integer
from ftqlbm.engine import kernel
from ftqlbm.engine.estimation import METHODS, Budget, estimate, run_here
from ftqlbm.engine.inputs import given_inputs
from ftqlbm.engine.program import Program
from ftqlbm.engine.rates import Rates, rates_of
from ftqlbm.engine.sampler import CircuitSampler
from ftqlbm.noise.faults import Faults, FaultTable
from ftqlbm.noise.loading import as_model
from ftqlbm.noise.model import NoiseModel
from ftqlbm.noise.placement import place

if TYPE_CHECKING:
    import cirq

MAX_SEED = 2**63 - 1
MAX_WINDOW = 10**12
_MOST_DATA_TO_ENUMERATE = 18


def simulate(
    circuit: "cirq.AbstractCircuit",
    data: Sequence["cirq.Qid"],
    *,
    shots: int,
    seed: int = 0,
    noise: "NoiseModel | cirq.NoiseModel | None" = None,
    roles: Mapping["cirq.Qid", str] | None = None,
    window: int = 1,
    method: str = "sample",
) -> Rates:
    """Run `circuit` on uniformly random values of the `data` qubits; all others start as 0.

    The circuit may hold X, CNOT, TOFFOLI, SWAP, Z, CZ, CCZ, measurements, resets and Pauli
    channels. A measurement with the key "herald" is the herald. `noise` adds to the circuit's
    own channels; it sees data qubits as populations and others as work qubits unless `roles`
    says otherwise, and a moment of identities tagged "window" lasts `window` rounds.

    >>> import cirq
    >>> a, b = cirq.LineQubit.range(2)
    >>> circuit = cirq.Circuit(cirq.CNOT(a, b), cirq.bit_flip(1e-9).on(b))
    >>> f"{simulate(circuit, [a, b], shots=1000, method='stratified').bit_failure.rate:.3g}"
    '1e-09'
    """
    from ftqlbm.engine.compiling import compile_circuit

    budget = Budget(integer(shots, "shots", 1, 10**15))
    method, seed = choose(method, METHODS, "method"), integer(seed, "seed", 0, MAX_SEED)
    window = integer(window, "window", 0, MAX_WINDOW)
    schedule, program, table = compile_circuit(circuit, list(data), roles=roles)
    if noise is not None:
        table = FaultTable.join([table, place(as_model(noise), schedule, window=window)])
    sampler = CircuitSampler(program, table, clean=_is_clean(program))
    return rates_of(run_here(estimate(sampler, budget, method), sampler, seed))


def _is_clean(program: Program) -> bool:
    """Whether every input, where all can be tried, ends with no herald and leaves no trace."""
    if program.data > _MOST_DATA_TO_ENUMERATE:
        return False
    values = np.arange(2**program.data)[:, None]
    outcome, _ = kernel.run(program, Faults.none(), len(values), given_inputs(values, program.data))
    return not outcome.any()
