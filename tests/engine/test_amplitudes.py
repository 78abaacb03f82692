import itertools

import cirq
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ftqlbm.common.errors import InputError
from ftqlbm.engine.amplitudes import (
    MAX_TERMS,
    apply_pauli_sum,
    density_matrix,
    evolve,
    fidelity,
    postselect,
    superposition,
)

QUBITS = cirq.LineQubit.range(4)
A, B = QUBITS[:2]
UNITARY = [cirq.X, cirq.CNOT, cirq.TOFFOLI, cirq.SWAP, cirq.Z, cirq.CZ, cirq.CCZ, cirq.I]
LOSSY = [cirq.ResetChannel(), cirq.MeasurementGate(1, key="m")]
seeds = st.integers(0, 2**32)


def random_state(rng, qubits):
    vector = cirq.testing.random_superposition(2 ** len(qubits), random_state=int(rng.integers(99)))
    return superposition(
        qubits, list(itertools.product((0, 1), repeat=len(qubits))), vector
    ), vector


def random_circuit(rng, gates, size):
    chosen = [gates[index] for index in rng.integers(len(gates), size=size)]
    return cirq.Circuit(
        gate.on(*(QUBITS[q] for q in rng.permutation(4)[: gate.num_qubits()])) for gate in chosen
    )


def cirq_density(circuit, start):
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
    circuit = cirq.dephase_measurements(circuit)
    return simulator.simulate(circuit, initial_state=start, qubit_order=QUBITS).final_density_matrix


@given(seeds)
def test_circuits_with_measurements_and_resets_match_cirqs_density_matrix(seed):
    rng = np.random.default_rng(seed)
    state, vector = random_state(rng, QUBITS)
    circuit = random_circuit(rng, UNITARY + LOSSY, 14)
    final, expected = evolve(state, circuit), cirq_density(circuit, vector)
    np.testing.assert_allclose(density_matrix(final, QUBITS), expected, atol=1e-12)

    target, wanted = random_state(rng, QUBITS[:2])
    reduced = np.einsum("aibi->ab", expected.reshape(4, 4, 4, 4))
    assert fidelity(final, target) == pytest.approx((wanted.conj() @ reduced @ wanted).real)


@given(seeds)
def test_a_pauli_sum_in_mid_circuit_matches_its_matrix(seed):
    rng = np.random.default_rng(seed)
    state, vector = random_state(rng, QUBITS)
    opening, closing = (random_circuit(rng, UNITARY + LOSSY, 6) for _ in range(2))
    fault = sum(
        complex(*rng.normal(size=2)) * cirq.DensePauliString(rng.integers(4, size=4)).on(*QUBITS)
        for _ in range(4)
    )
    matrix = fault.matrix(QUBITS)
    struck = matrix @ cirq_density(opening, vector) @ matrix.conj().T
    final = evolve(apply_pauli_sum(evolve(state, opening), fault), closing)
    expected = cirq_density(closing, struck / struck.trace())
    np.testing.assert_allclose(density_matrix(final, QUBITS), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("middle", "expected"),
    [([cirq.CNOT(A, B), cirq.reset(B)], 1), ([cirq.reset(B)], 0.5), ([], 0.5)],
)
def test_a_copy_dephases_unless_it_is_erased(middle, expected):
    plus = superposition([A], [[0], [1]])
    final = evolve(plus, cirq.Circuit(cirq.CNOT(A, B), middle))
    assert fidelity(final, plus) == pytest.approx(expected)


def test_outcomes_are_recorded_in_order_and_can_be_selected():
    state = superposition([A, B], [[0, 0], [1, 0], [1, 1]], [1, 2, 2j])
    measure = cirq.measure(A, key="a", invert_mask=(True,))
    final = evolve(state, cirq.Circuit(measure, cirq.X(A), measure))
    assert final.outcomes("a").tolist() == [[True, False], [False, True], [False, True]]
    chosen = postselect(final, {"a": [0, 1]})
    assert fidelity(chosen, superposition([B], [[0], [1]], [1, 1j])) == pytest.approx(1)


def test_equal_terms_interfere():
    state = superposition([A], [[0], [1], [1], [0]], [1, 1, -1, 1])
    assert (state.bits([A]).tolist(), state.amplitudes.tolist()) == ([[False]], [1])


def test_one_stray_copy_among_thousands_of_qubits_shows():
    line = cirq.LineQubit.range(3000)
    plus = superposition(line[:1], [[0], [1]])
    spread = cirq.Circuit(cirq.Moment(cirq.CNOT(*pair)) for pair in itertools.pairwise(line))
    cat = evolve(plus, spread)
    assert fidelity(evolve(cat, spread[::-1]), plus) == pytest.approx(1)
    assert fidelity(evolve(cat, spread[:-1][::-1]), plus) == pytest.approx(0.5)


@pytest.mark.parametrize(
    "operation",
    [
        cirq.H(A),
        cirq.X(A) ** 0.5,
        cirq.depolarize(0.1).on(A),
        cirq.KrausChannel([np.eye(2)]).on(A),
        cirq.X(A).with_classical_controls("m"),
        cirq.measure(A, key="m", confusion_map={(0,): np.array([[0.9, 0.1], [0.1, 0.9]])}),
        cirq.XPowGate(dimension=3).on(cirq.LineQid(0, dimension=3)),
    ],
)
def test_other_operations_are_refused(operation):
    with pytest.raises(InputError, match="cannot follow"):
        evolve(superposition([A], [[0]]), cirq.Circuit(operation))


ZERO = superposition([A], [[0]])
MEASURED = evolve(ZERO, cirq.Circuit(cirq.measure(A, key="m")))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: superposition([A, B], [[0]]), "shaped"),
        (lambda: superposition([A, A], [[0, 1]]), "different qubits"),
        (lambda: superposition([A], [[2]]), "0 and 1"),
        (lambda: superposition([A], [[0]], [np.nan]), "not finite"),
        (lambda: superposition([A], [[0]], [1, 1]), "one for each row"),
        (lambda: superposition([A], np.zeros((MAX_TERMS + 1, 1), bool)), "terms"),
        (lambda: apply_pauli_sum(ZERO, 1 - cirq.Z(A)), "all zero"),
        (lambda: postselect(MEASURED, {"m": 1}), "all zero"),
        (lambda: postselect(MEASURED, {"n": 1}), "nothing was measured"),
        (lambda: fidelity(ZERO, MEASURED), "pure state"),
        (lambda: density_matrix(ZERO, cirq.LineQubit.range(13)), "up to 12"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
