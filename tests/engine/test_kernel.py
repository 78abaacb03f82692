"""The bit-sliced kernel against a plain NumPy twin, shot by shot."""

import numpy as np
from circuit_twin import run_circuit, write_registers
from hypothesis import given
from hypothesis import strategies as st

from ftqlbm.engine import kernel
from ftqlbm.engine.compiling import compile_circuit
from ftqlbm.engine.inputs import given_inputs
from ftqlbm.inner import build_step
from ftqlbm.noise.faults import Faults


@given(
    st.sampled_from(["D1Q3", "D2Q9"]), st.integers(1, 4), st.integers(1, 700), st.integers(0, 99)
)
def test_flips_anywhere_in_a_checkpoint_end_as_the_twin_says(lattice, bits, shots, seed):
    rng, step = np.random.default_rng(seed), build_step(lattice, bits)
    data = [qubit for register in step.populations for qubit in register]
    schedule, program, _ = compile_circuit(step.circuit, data, roles=step.roles)
    named = {str(qubit): qubit for qubit in step.roles}
    values = rng.integers(2**bits, size=(shots, len(step.populations)))
    shot = np.sort(rng.integers(shots, size=2 * shots))
    tick = rng.integers(1, schedule.depth + 1, size=len(shot), dtype=np.int32)
    qubit = rng.integers(program.qubits, size=len(shot), dtype=np.int32)

    flips = {}
    for s, t, q in zip(shot, tick, qubit, strict=True):
        target = named[schedule.qubits[q].name]
        flips.setdefault(t - 1, {}).setdefault(target, np.zeros(shots, bool))[s] ^= True
    twin = run_circuit(step.circuit, write_registers(step.populations, values), flips)

    faults = Faults(shot, tick, qubit, np.ones(len(shot), np.uint8))
    inputs = given_inputs(values, len(data))
    outcome, final = kernel.run(program, faults, shots, inputs, np.arange(len(data)))
    expected = twin.read(step.populations)
    np.testing.assert_array_equal(final.reshape(shots, -1, bits) @ (1 << np.arange(bits)), expected)
    np.testing.assert_array_equal(outcome & kernel.WRONG > 0, (expected != values).any(axis=1))
    np.testing.assert_array_equal(outcome & kernel.HERALDED > 0, twin.measured["herald"])
