import cirq
import numpy as np
from circuit_twin import run_circuit, write_registers
from hypothesis import given
from hypothesis import strategies as st

from ftqlbm.inner.arithmetic import accumulate, add, flip_if_equal, linear_terms
from ftqlbm.inner.builder import FLIPS, Builder, cirq_gates


def run_on(builder, registers, values):
    circuit, named = builder.to_cirq()
    qubits = [[named[qubit] for qubit in register] for register in registers]
    run = run_circuit(circuit, write_registers(qubits, values))
    work = [run.state[named[qubit]] for qubit in builder.qubits if qubit.role == "work"]
    assert not np.any([*work, *run.discarded]), "a work qubit was not uncomputed"
    return run.read(qubits)


@given(
    coefficients=st.lists(st.integers(-3, 3).filter(bool), min_size=1, max_size=7),
    bits=st.integers(1, 9),
    style=st.sampled_from(["ripple", "shallow", "one batch"]),
)
def test_adders_give_the_integer_sum_and_keep_their_inputs(coefficients, bits, style):
    builder = Builder()
    inputs = [builder.register(f"f{n}", bits, "population") for n in range(len(coefficients))]
    total = builder.register("total", bits + 1, "population")
    terms = linear_terms(coefficients, inputs)
    if style == "one batch":
        add(builder, total, terms)
    else:
        accumulate(builder, [(total, terms)], style)
    values = np.random.default_rng(bits).integers(
        [2**bits] * len(inputs) + [2 ** (bits + 1)], size=(512, len(inputs) + 1)
    )
    expected = values.copy()
    expected[:, -1] = values @ [*coefficients, 1] % 2 ** (bits + 1)
    np.testing.assert_array_equal(run_on(builder, [*inputs, total], values), expected)


@given(bits=st.integers(1, 8), value=st.integers(0, 255))
def test_equality_test_fires_on_one_value(bits, value):
    builder = Builder()
    register = builder.register("x", bits, "population")
    flag = builder.register("y", 1, "population")
    flip_if_equal(builder, flag[0], register, value)
    every = np.arange(2**bits)
    after = run_on(builder, [register, flag], np.column_stack([every, 0 * every]))
    np.testing.assert_array_equal(after, np.column_stack([every, every == value % 2**bits]))


@given(st.lists(st.lists(st.integers(0, 4), min_size=1, max_size=3, unique=True), max_size=40))
def test_scheduling_keeps_the_unitary(gates):
    builder = Builder()
    register = builder.register("q", 5, "population")
    for *controls, target in gates:
        builder.flip(register[target], *(register[n] for n in controls))
    scheduled, named = builder.to_cirq()
    qubits = [named[qubit] for qubit in register]
    in_order = cirq.Circuit(
        cirq_gates()[FLIPS[len(on) - 1]](*(qubits[n] for n in on)) for on in gates
    )
    np.testing.assert_allclose(scheduled.unitary(qubits), in_order.unitary(qubits), atol=1e-12)


def test_the_twin_agrees_with_cirq():
    qubits = cirq.LineQubit.range(5)
    domain = {gate: gate.num_qubits() for gate in cirq_gates().values()}
    circuit = cirq.testing.random_circuit(qubits, 60, 0.9, domain, random_state=3)
    inputs = np.arange(32)
    run = run_circuit(circuit, write_registers([qubits[::-1]], inputs[:, None]))
    unitary = np.zeros((32, 32))
    unitary[run.read([qubits[::-1]])[:, 0], inputs] = np.where(run.sign, -1, 1)
    np.testing.assert_allclose(unitary, circuit.unitary(qubits), atol=1e-12)
