import itertools
import math
import pickle

import numpy as np
import pymatching
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st
from patch_twin import alike, counts_of, near, on, patch_of, simulate

from ftqlbm.common.errors import InputError
from ftqlbm.noise import PauliChannel, load_noise
from ftqlbm.noise.drawing import draw, draw_exactly, realise
from ftqlbm.noise.faults import Faults, FaultTable
from ftqlbm.outer import patch as patch_module
from ftqlbm.outer.codes import Code
from ftqlbm.outer.graph import build_graph
from ftqlbm.outer.memory import Memory, noisy_circuit
from ftqlbm.outer.patch import build_patch
from ftqlbm.outer.symptoms import symptoms_of, trace

SURFACE, REPETITION = Code.of("surface", 3), Code.of("repetition", 3)
codes = st.builds(Code, st.just("surface"), st.integers(1, 5), st.integers(1, 5))
bases = st.sampled_from([None, "X", "Z"])
noises = st.sampled_from(["uniform", "si1000", "biased", "burst", "leakage", "phenomenological"])


def generated(name, distance, p):
    return stim.Circuit.generated(
        name,
        distance=distance,
        rounds=distance,
        after_clifford_depolarization=p,
        before_round_data_depolarization=p,
        before_measure_flip_probability=p,
        after_reset_flip_probability=p,
    )


def stims_counts(circuit, shots):
    """Stim's own sampler and error model, with PyMatching."""
    matching = pymatching.Matching(circuit.detector_error_model(decompose_errors=True))
    events, flips = circuit.compile_detector_sampler(seed=3).sample(
        shots, separate_observables=True, bit_packed=True
    )
    guess = matching.decode_batch(events, bit_packed_shots=True, bit_packed_predictions=True)
    return np.bincount((guess ^ flips)[:, 0], minlength=4)


@given(codes, st.integers(0, 7), st.booleans(), bases, noises)
def test_symptoms_are_what_stim_simulates(code, rounds, step, basis, noise):
    patch = patch_of(code, noise, 0.02, rounds=rounds, step=step, basis=basis)
    faults = draw(patch.table, 64, np.random.default_rng(rounds))
    symptoms = symptoms_of(patch.memory)
    shot, edge = trace(symptoms, faults)
    nodes = np.zeros((64, symptoms.detectors + 4), bool)
    for end in (symptoms.low, symptoms.high):
        np.logical_xor.at(nodes, (shot, end[edge]), True)
    events, flips = simulate(patch.memory, faults, 64)
    assert np.array_equal(nodes[:, :-4], events)
    assert np.array_equal(nodes[:, [2 * pauli - 5 for pauli in patch.memory.observed]], flips)


@given(codes, st.integers(1, 5), bases, noises, st.sampled_from([0.002, 0.02]))
def test_skipping_shots_changes_no_outcome(code, rounds, basis, noise, p):
    patch = patch_of(code, noise, p, rounds=rounds, basis=basis)
    faults = draw(patch.table, 2000, np.random.default_rng(7))
    events, flips = simulate(patch.memory, faults, 2000)
    expected = (flips @ np.array(patch.memory.observed)).astype(np.uint8)
    if events.any():
        predict = patch.decoder.compile(patch.memory, patch.table, patch.graph)
        symptoms = symptoms_of(patch.memory)
        watched = np.isin(symptoms.sector + 1, patch.memory.observed)
        # One sector at a time, as a tie may break differently beside the other sector's events.
        for sector in (0, 1):
            mine = np.isin(
                np.arange(events.shape[1]), symptoms.low[watched & (symptoms.sector == sector)]
            )
            mine |= np.isin(
                np.arange(events.shape[1]), symptoms.high[watched & (symptoms.sector == sector)]
            )
            expected ^= predict(np.packbits(events & mine, axis=1, bitorder="little"))
    shots, paulis = patch.decode(faults)
    assert shots.tolist() == np.flatnonzero(expected).tolist()
    assert paulis.tolist() == expected[shots].tolist()
    assert set(paulis.tolist()) <= patch.possible


@pytest.mark.parametrize("noise", ["uniform", "si1000", "biased"])
@pytest.mark.parametrize("basis", [None, "X"])
def test_sampling_agrees_with_stims_sampler(noise, basis):
    patch, shots = patch_of(SURFACE, noise, 0.004, rounds=4, basis=basis), 100_000
    events, flips = (
        patch.circuit()
        .compile_detector_sampler(seed=2)
        .sample(shots, separate_observables=True, bit_packed=True)
    )
    predict = patch.decoder.compile(patch.memory, patch.table, patch.graph)
    wrong = predict(events) ^ flips[:, 0] * patch.memory.observed[0]
    assert alike(counts_of(patch, shots)[1:], np.bincount(wrong, minlength=4)[1:])


@pytest.mark.parametrize(
    ("name", "kind", "basis"),
    [
        ("surface_code:rotated_memory_z", "surface", "Z"),
        ("surface_code:rotated_memory_x", "surface", "X"),
        ("repetition_code:memory", "repetition", "Z"),
    ],
)
def test_stim_generated_noise_gives_the_errors_of_stims_generated_circuit(name, kind, basis):
    def errors(circuit):
        model = circuit.flattened().detector_error_model()
        places, hazards = model.get_detector_coordinates(), {}
        for error in model:
            if error.type == "error":
                seen = [t.val for t in error.targets_copy() if t.is_relative_detector_id()]
                # A repetition code lies along x there, from 0, and along y here, from 1.
                key = frozenset(
                    tuple(places[d]) if len(places[d]) == 3 else (1, places[d][0] + 1, places[d][1])
                    for d in seen
                )
                hazards[key] = hazards.get(key, 0) - math.log1p(-2 * error.args_copy()[0])
        return hazards

    patch = patch_of(Code.of(kind, 5), "stim-generated", 0.003, rounds=5, basis=basis)
    assert errors(patch.circuit()) == pytest.approx(errors(generated(name, 5, 0.003)), rel=1e-9)


@pytest.mark.parametrize(
    ("kind", "p", "distance", "published", "shots"),
    [
        ("repetition", 0.01, 3, 7.3e-3, 10**6),
        ("repetition", 0.01, 5, 1.4e-3, 10**6),
        ("surface", 0.005, 3, 1.70e-2, 200_000),
        ("surface", 0.005, 5, 1.44e-2, 200_000),
        ("surface", 0.005, 7, 1.01e-2, 50_000),
        ("surface", 0.001, 3, 7.8e-4, 10**6),
        ("surface", 0.001, 5, 1.4e-4, 10**6),
        ("surface", 0.001, 7, 1.6e-5, 10**6),
    ],
)
def test_rates_match_stims_generated_circuits_with_pymatching(kind, p, distance, published, shots):
    patch = patch_of(Code.of(kind, distance), "stim-generated", p, rounds=distance, basis="Z")
    errors = counts_of(patch, shots)[1]
    if (kind, distance) == ("repetition", 3):
        # Stim splits some two-detector errors into two boundary edges, which costs 5% here.
        assert 0.9 * published * shots < errors < published * shots
        errors = stims_counts(patch.circuit(), shots)[1]
    assert alike(errors, published * shots)


@pytest.mark.parametrize("distance", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("p", [0.1, 0.7])
@pytest.mark.parametrize(("kind", "letter"), [("repetition", "X"), ("phase-repetition", "Z")])
def test_a_repetition_code_is_a_majority_vote(kind, letter, distance, p):
    patch = patch_of(Code.of(kind, distance), on("step", **{letter: "p"}), p, rounds=0, step=True)
    chances = [
        math.comb(distance, k) * p**k * (1 - p) ** (distance - k) for k in range(distance + 1)
    ]
    rate = sum(q * (np.sign(2 * k - distance) + 1) / 2 for k, q in enumerate(chances))
    pauli = "IXZ".index(letter)
    assert near(counts_of(patch, 20_000)[pauli], 20_000, rate)
    assert patch.possible == {pauli}


def test_a_repetition_code_multiplies_the_errors_that_it_cannot_see():
    patch = patch_of(Code.of("repetition", 5), on("round", Z="p"), 0.01, rounds=3)
    assert near(counts_of(patch, 50_000)[2], 50_000, (1 - 0.98**15) / 2)
    assert "100% of the faults include a logical error that no check" in patch.assumptions[0]


def test_distance_one_is_a_bare_qubit():
    patch = patch_of(Code.of("surface", 1), "si1000", 0.01, rounds=3)
    survives = ((1 - 4 / 3 * 0.001) ** 8 * (1 - 4 / 3 * 0.02) ** 2) ** 3
    assert all(near(count, 100_000, (1 - survives) / 4) for count in counts_of(patch, 100_000)[1:])


@pytest.mark.parametrize("decoder", ["pymatching", "pymatching-correlated"])
@pytest.mark.parametrize("distance", [1, 2, 3, 4])
@pytest.mark.parametrize("kind", ["surface", "repetition", "phase-repetition"])
def test_extreme_noise_gives_the_right_answer(kind, distance, decoder):
    code = Code.of(kind, distance)
    quiet = patch_of(code, "uniform", 0, rounds=2, decoder=decoder)
    assert quiet.noiseless
    assert not quiet.possible
    assert counts_of(quiet, 65)[0] == 65

    # At p = 1 the data is scrambled, so the four outcomes are equally likely.
    loud = patch_of(code, "uniform", 1, rounds=2, decoder=decoder)
    assert all(near(count, 2000, 0.25) for count in counts_of(loud, 2000))

    for letter, allowed in (("X", {1}), ("Z", {2}), ("Y", {3} if distance == 1 else {1, 2, 3})):
        pure = patch_of(code, on("round", **{letter: "p"}), 0.2, rounds=2, decoder=decoder)
        assert pure.possible == allowed
        assert set(np.flatnonzero(counts_of(pure, 2000))) == {0} | allowed


def test_certain_flips_are_a_certain_logical_error():
    patch = patch_of(REPETITION, "code-capacity", 1, rounds=0, step=True)
    assert counts_of(patch, 65).tolist() == [0, 65, 0, 0]
    assert "no fault to be likelier than 0.499" in patch.assumptions[-1]


def test_noisy_measurements_alone_never_cause_an_error():
    patch = patch_of(SURFACE, "phenomenological", 0.3, rounds=5, role="work")
    assert not patch.noiseless
    assert not patch.possible
    assert counts_of(patch, 2000)[0] == 2000


def test_markers_and_roles_choose_the_noise():
    def data_faults(role, marker):
        patch = patch_of(REPETITION, "phenomenological", 0.1, rounds=2, role=role, marker=marker)
        return int((patch.table.qubits[:, 0] < 3).sum())

    assert (data_faults("syndrome", "decoded"), data_faults("syndrome", "round")) == (6, 0)
    assert (data_faults("reference", "decoded"), data_faults("reference", "round")) == (0, 6)


def all_faults_of(patch, count):
    """Every way for `count` mechanisms to fire, of those Paulis that differ in their symptoms."""
    single, rng = patch.table.single_faults(), np.random.default_rng(0)
    each = realise(patch.table, np.arange(len(single.code)), single.mechanism, rng, single.code)
    events, flips = simulate(patch.memory, each, len(single.code))
    distinct = np.unique(np.c_[events, flips], axis=0, return_index=True)[1]
    picks = np.array(list(itertools.combinations(distinct, count)))
    shot, picks = np.repeat(np.arange(len(picks)), count), picks.ravel()
    return realise(patch.table, shot, single.mechanism[picks], rng, single.code[picks])


@pytest.mark.parametrize(
    ("code", "noise", "p", "tolerates"),
    [
        (SURFACE, "uniform", 1e-3, (1, 1)),
        (Code("surface", 5, 3), "uniform", 1e-4, (2, 1)),
        (Code.of("surface", 4), "si1000", 1e-3, (1, 1)),
        (Code.of("surface", 5), "phenomenological", 1e-3, (2, 2)),
        (Code.of("surface", 2), "uniform", 1e-3, (0, 0)),
        (Code.of("repetition", 7), "phenomenological", 1e-3, (3, 0)),
        (Code.of("phase-repetition", 5), "biased", 1e-6, (0, 2)),
    ],
    ids=str,
)
def test_tolerated_faults_never_fail_and_one_more_can(code, noise, p, tolerates):
    patch = patch_of(code, noise, p, rounds=2)
    assert patch.tolerates == tolerates
    predict = patch.decoder.compile(patch.memory, patch.table, patch.graph)

    def wrong(faults):  # Without the patch's shortcuts, which rest on the same proof.
        events, flips = simulate(patch.memory, faults, int(faults.shot.max()) + 1)
        guess = predict(np.packbits(events, axis=1, bitorder="little"))
        return np.bitwise_or.reduce(guess ^ flips @ np.array([1, 2]))

    for sector, most in enumerate(tolerates):
        for count in range(1, most + 1):
            assert not wrong(all_faults_of(patch, count)) >> sector & 1
        more = draw_exactly(patch.table, most + 1, 50_000, np.random.default_rng(0))
        assert wrong(more) >> sector & 1


def test_uneven_weights_lower_what_is_tolerated():
    def model(operation):
        rare = operation.qubits[0].name.endswith("_d1_3")
        return PauliChannel({"X": 1e-9 if rare else 1e-2}) if operation.name == "round" else None

    patch = patch_of(REPETITION, lambda p: model, 0.5, rounds=1)
    assert patch.tolerates[0] == 0
    assert len(patch.decode(all_faults_of(patch, 1))[0]) == 1


@pytest.mark.parametrize("noise", ["burst", "leakage"])
def test_mechanisms_with_many_effects_are_reported_and_prove_nothing(noise):
    patch = patch_of(SURFACE, noise, 1e-3, rounds=3)
    assert patch.tolerates == (0, 0)
    assert len(patch.decode(draw_exactly(patch.table, 1, 50_000, np.random.default_rng(1)))[0])
    assert "are bursts or leaks" in patch.assumptions[0]
    with pytest.raises(InputError, match="cannot be written as a Stim circuit"):
        patch.circuit()


def test_the_likelier_of_two_parallel_edges_wins_whatever_their_order():
    for rates in ({"d1_1": 0.01, "d1_3": 0.19}, {"d1_1": 0.19, "d1_3": 0.01}):

        def model(operation, rates=rates):
            if operation.name == "round":
                return PauliChannel({"X": rates.get(operation.qubits[0].name[-4:], 0)})

        for decoder in ("pymatching", "pymatching-correlated"):
            code = Code.of("repetition", 2)
            patch = patch_of(code, lambda p, model=model: model, 0.5, rounds=1, decoder=decoder)
            assert near(counts_of(patch, 20_000)[1], 20_000, 0.01)
            assert "5% of the faults have the detection events of" in patch.assumptions[0]


def test_a_fault_on_many_detectors_is_sampled_and_reported():
    memory, vectors = Memory(Code.of("repetition", 5), 0, step=True), np.zeros((1, 64))
    vectors[0, [0b010101, 0b000010]] = 0.1, 0.3
    table = FaultTable.of_channels(vectors, layer=0, tick=1, qubits=np.array([[1, 3, 4]]))
    graph = build_graph(memory, table)
    assert graph.flaws.wide == pytest.approx(0.25)
    assert not graph.faithful[0]
    events, flips = (
        noisy_circuit(memory, table)
        .compile_detector_sampler(seed=1)
        .sample(20_000, separate_observables=True)
    )
    assert near(events[:, 0].sum(), 20_000, 0.1)
    assert near(flips[:, 1].sum(), 20_000, 0.3)


def test_a_cirq_model_drives_a_patch():
    import cirq

    model = load_noise(lambda p: cirq.ConstantQubitNoiseModel(cirq.phase_flip(p)))(0.002)
    patch = build_patch(REPETITION, model, role="reference", rounds=2)
    assert patch.possible == {2}
    assert alike(counts_of(patch, 50_000)[1:], stims_counts(patch.circuit(), 50_000)[1:])


def test_sparse_shots_and_small_batches_decode_alike(monkeypatch):
    patch = patch_of(SURFACE, "uniform", 0.01, rounds=3)
    faults = draw(patch.table, 1000, np.random.default_rng(1))
    shots, paulis = patch.decode(faults)
    monkeypatch.setattr(patch_module, "_EVENT_BYTES", 20)
    far = pickle.loads(pickle.dumps(patch)).decode(faults._replace(shot=faults.shot * 10**15))
    assert len(shots) > 50
    assert (far[0].tolist(), far[1].tolist()) == ((shots * 10**15).tolist(), paulis.tolist())


def test_faults_from_another_circuit_are_refused():
    with pytest.raises(ValueError, match="not drawn from this patch"):
        patch_of(SURFACE, "uniform", 0.01, rounds=1).decode(
            Faults(*np.array([[0], [99], [0], [1]]))
        )


def test_the_circuit_keeps_every_digit():
    p = 0.00123456789012345
    circuit = patch_of(REPETITION, "code-capacity", p, rounds=0, step=True).circuit()
    assert [op.gate_args_copy() for op in circuit if op.name == "X_ERROR"] == [[p]]


def test_the_fingerprint_follows_the_content():
    def fingerprint(code=SURFACE, noise="uniform", p=1e-3, rounds=2, **options):
        return patch_of(code, noise, p, rounds=rounds, **options).fingerprint

    assert fingerprint() == fingerprint(role="work") == fingerprint(noise={"base": "uniform"})
    changes = [
        {"code": Code("surface", 3, 4)},
        {"noise": "si1000"},
        {"p": 1.001e-3},
        {"rounds": 3},
        {"basis": "Z"},
        {"decoder": "pymatching-correlated"},
    ]
    assert len({fingerprint(**change) for change in [{}, *changes]}) == 7
