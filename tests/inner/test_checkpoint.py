import itertools

import numpy as np
import pytest
from circuit_twin import run_circuit, write_registers
from hypothesis import given
from hypothesis import strategies as st
from inner_trials import (
    LATTICES,
    assert_corrects_every_flip,
    data_qubits,
    depends_on_data,
    flip_each,
    marker_moment,
    random_values,
    run_step,
)

from ftqlbm.inner import CheckpointOptions, build_step
from ftqlbm.lattice import charge_matrix

CHOICES = {
    "mixed_charges": (False, True),
    "arithmetic": ("ripple", "shallow"),
    "check_sign": (False, True),
    "extractions": (1, 2),
    "energy": (False, True),
}
EVERY_COMBINATION = [
    CheckpointOptions(**dict(zip(CHOICES, values, strict=True)))
    for values in itertools.product(*CHOICES.values())
]


@pytest.mark.parametrize("arithmetic", CHOICES["arithmetic"])
def test_all_513_flips_are_corrected_without_learning_the_data(arithmetic):
    assert_corrects_every_flip(build_step("D3Q19", 27, CheckpointOptions(arithmetic=arithmetic)))


@pytest.mark.parametrize("lattice", LATTICES)
@pytest.mark.parametrize("bits", [1, 2, 48])
def test_every_lattice_corrects_at_the_extreme_widths(lattice, bits):
    assert_corrects_every_flip(build_step(lattice, bits), repeats=4)


def test_every_combination_of_options_corrects():
    for options in EVERY_COMBINATION:
        assert_corrects_every_flip(build_step("D2Q9", 2, options))


@given(st.sampled_from(LATTICES), st.integers(1, 5), st.sampled_from(EVERY_COMBINATION))
def test_any_lattice_width_and_options_correct(lattice, bits, options):
    assert_corrects_every_flip(build_step(lattice, bits, options))


@pytest.mark.parametrize("arithmetic", CHOICES["arithmetic"])
def test_the_longest_carries_are_handled(arithmetic):
    step = build_step("D2Q9", 12, CheckpointOptions(arithmetic=arithmetic, mixed_charges=True))
    shape = (8 * (9 * 12 + 1), 9)
    values = np.random.default_rng(1).choice([0, 1, 2**11, 2**12 - 1], size=shape)
    assert_corrects_every_flip(step, values=values)


@pytest.mark.parametrize("check_sign", [False, True])
def test_an_unerased_sign_leaks_the_flipped_bit(check_sign):
    step = build_step("D1Q3", 3, CheckpointOptions(erase_sign=False, check_sign=check_sign))
    values, run = flip_each(step, data_qubits(step), repeats=32)
    np.testing.assert_array_equal(run.read(step.populations), values)
    assert depends_on_data(run, cases=10).tolist() == [True] * 9 + [False]


def reference_flips(step, values, residuals, matrix):
    """The window flips that make H·f − reference equal `residuals`, in every extraction."""
    width = step.bits + 1
    charges = values @ matrix.T
    masks = (charges ^ (charges - residuals)) % 2**width
    registers = [step.reference[n : n + width] for n in range(0, len(step.reference), width)]
    masks = np.tile(masks, step.checkpoint.extractions)
    return {marker_moment(step, "window"): write_registers(registers, masks)}


@pytest.mark.parametrize(
    ("lattice", "bits", "options"),
    [
        *((lattice, bits, CheckpointOptions()) for lattice in LATTICES for bits in (1, 3)),
        ("D1Q3", 7, CheckpointOptions()),
        ("D3Q19", 2, CheckpointOptions(mixed_charges=True, energy=True)),
        ("D3Q27", 2, CheckpointOptions(mixed_charges=True, energy=True, arithmetic="shallow")),
        ("D2Q9", 4, CheckpointOptions(mixed_charges=True, extractions=2)),
        ("D2Q9", 4, CheckpointOptions(check_sign=True)),
    ],
)
def test_of_all_residuals_only_those_of_one_flip_are_accepted(lattice, bits, options):
    step = build_step(lattice, bits, options)
    matrix = charge_matrix(lattice, energy=options.energy, mixed=options.mixed_charges)
    shape = (2 ** (bits + 1),) * len(matrix)
    residuals = np.indices(shape).reshape(len(matrix), -1).T
    values = random_values(step, len(residuals))
    expected, heralded = values.copy(), residuals.any(axis=1)
    for i, b, sign in itertools.product(range(matrix.shape[1]), range(bits), (1, -1)):
        shot = np.ravel_multi_index(sign * 2**b * matrix[:, i], shape, mode="wrap")
        if not options.check_sign or (values[shot, i] >> b & 1) == (sign > 0):
            expected[shot, i] ^= 2**b
            heralded[shot] = False
    run = run_step(step, values, reference_flips(step, values, residuals, matrix))
    np.testing.assert_array_equal(run.read(step.populations), expected)
    np.testing.assert_array_equal(run.measured["herald"], heralded)


def test_with_plain_charges_only_the_low_mass_bits_pass_for_data():
    step = build_step("D3Q19", 27)
    values, run = flip_each(step, step.reference)
    wrong = (run.read(step.populations) != values).any(axis=1).reshape(-1, 113)
    assert (wrong == (np.arange(113) < 27)).all()
    assert (run.measured["herald"].reshape(-1, 113) == ~wrong)[:, :-1].all()


@pytest.mark.parametrize("lattice", LATTICES)
@pytest.mark.parametrize("bits", [1, 2, 4])
@pytest.mark.parametrize("arithmetic", CHOICES["arithmetic"])
def test_with_mixed_charges_a_reference_flip_only_heralds(lattice, bits, arithmetic):
    step = build_step(lattice, bits, CheckpointOptions(mixed_charges=True, arithmetic=arithmetic))
    values, run = flip_each(step, step.reference, repeats=16)
    np.testing.assert_array_equal(run.read(step.populations), values)
    assert run.measured["herald"].reshape(16, -1)[:, :-1].all()


@given(st.sampled_from(LATTICES[:3]), st.integers(1, 3), st.sampled_from(EVERY_COMBINATION))
def test_a_syndrome_flip_neither_changes_nor_reveals_the_data(lattice, bits, options):
    step = build_step(lattice, bits, options)
    syndrome = [qubit for qubit, role in step.roles.items() if role == "syndrome"]
    values, run = flip_each(step, syndrome, at="decoded", repeats=16)
    np.testing.assert_array_equal(run.read(step.populations), values)
    assert not depends_on_data(run, cases=len(syndrome) + 1).any()


def wrong_recoveries(step, repeats=6):
    """Count the runs with one bit-flip fault that damage a data qubit which it did not strike.

    A fault flips one idle qubit, or any of the qubits of one gate, after any moment.
    """
    faults = []
    for index, moment in enumerate(step.circuit):
        faults += [(index, (qubit,)) for qubit in step.roles]
        for operation, size in itertools.product(moment, (2, 3)):
            faults += [(index, on) for on in itertools.combinations(operation.qubits, size)]
    shots = len(faults) * repeats
    flips, struck = {}, {qubit: np.zeros(shots, bool) for qubit in step.roles}
    for n, (index, qubits) in enumerate(faults):
        for qubit in qubits:
            flips.setdefault(index, {}).setdefault(qubit, []).append(n)
            struck[qubit][n :: len(faults)] = True

    class Masks:
        """Each moment's flips, expanded only when it is reached."""

        def get(self, index, default):
            masks = {qubit: np.zeros(shots, bool) for qubit in flips[index]}
            for qubit, numbers in flips[index].items():
                masks[qubit].reshape(repeats, -1)[:, numbers] = True
            return masks

    before = write_registers(step.populations, random_values(step, shots))
    after = run_circuit(step.circuit, before, Masks()).state
    return np.any([(after[q] != before[q]) & ~struck[q] for q in before], axis=0).sum()


@pytest.mark.parametrize(
    ("lattice", "bits", "options"),
    [
        ("D1Q3", 3, {}),
        ("D1Q3", 2, {"mixed_charges": True, "check_sign": True, "energy": True}),
        ("D2Q9", 2, {"arithmetic": "shallow"}),
    ],
)
def test_with_two_extractions_no_single_fault_causes_a_wrong_recovery(lattice, bits, options):
    assert wrong_recoveries(build_step(lattice, bits, CheckpointOptions(**options))) > 0
    twice = CheckpointOptions(extractions=2, **options)
    assert wrong_recoveries(build_step(lattice, bits, twice)) == 0


def test_an_energy_row_heralds_a_pair_that_passes_for_one_flip():
    # Gaining +x and −x looks like gaining twice as much at rest, but for the energy.
    values = np.zeros((1, 9), dtype=np.int64)
    outcomes = {}
    for energy in (False, True):
        step = build_step("D2Q9", 3, CheckpointOptions(energy=energy))
        pair = {step.populations[i][0]: np.array([True]) for i in (1, 2)}
        run = run_step(step, values, {marker_moment(step, "window"): pair})
        outcomes[energy] = run.read(step.populations)[0, :3].tolist(), run.measured["herald"][0]
    assert outcomes == {False: ([2, 1, 1], False), True: ([0, 1, 1], True)}


@given(st.sampled_from(EVERY_COMBINATION), st.lists(st.integers(-2, 2), min_size=9, max_size=9))
def test_a_known_change_is_expected_and_a_flip_on_top_is_corrected(options, shift):
    change = charge_matrix("D2Q9", energy=options.energy) @ shift
    step = build_step("D2Q9", 5, CheckpointOptions(**vars(options) | {"charge_change": change}))
    values = random_values(step, 4 * 46).clip(2, 29)
    forced = values + shift
    flips = write_registers(step.populations, values ^ forced)
    for n, qubit in enumerate(data_qubits(step)):
        flips[qubit][n::46] ^= True
    run = run_step(step, values, {marker_moment(step, "window"): flips})
    np.testing.assert_array_equal(run.read(step.populations), forced)
    assert not run.measured["herald"].any()
    assert not depends_on_data(run, cases=46).any()


def test_a_known_change_that_does_not_come_is_heralded():
    step = build_step("D2Q9", 4, CheckpointOptions(charge_change=(0, 3, -1)))
    assert run_step(step, random_values(step, 16)).measured["herald"].all()


@pytest.mark.parametrize("lattice", ["D1Q3", "D3Q19"])
@pytest.mark.parametrize("options", [{}, {"mixed_charges": True, "energy": True, "extractions": 2}])
@pytest.mark.parametrize("forced", [False, True])
def test_reference_charges_are_the_plain_integers(lattice, options, forced):
    matrix = charge_matrix(lattice)
    change = forced * np.array([3, -5, 0, 7, 2])[: len(matrix) + options.get("energy", 0)]
    step = build_step(lattice, 8, CheckpointOptions(charge_change=change, **options))
    at_rest = np.array(step.lattice.weights, dtype=float) * 2**8
    values = (at_rest * np.random.default_rng(2).uniform(0.5, 1.45, (200, len(at_rest)))).astype(
        int
    )
    so_far = step.circuit[: marker_moment(step, "window") + 1]
    state = run_circuit(so_far, write_registers(step.populations, values)).state
    charges = step.reference_charges(np.column_stack([state[q] for q in step.reference]))
    np.testing.assert_array_equal(charges, values @ matrix.T + change[: len(matrix)])
