import pytest
import stim
from patch_twin import patch_of

from ftqlbm.common.errors import InputError
from ftqlbm.noise.model import LAYERS_PER_ROUND
from ftqlbm.outer.codes import Code
from ftqlbm.outer.memory import Memory, schedule_of

SHAPES = [(2, 2), (3, 3), (4, 4), (5, 5), (7, 7), (3, 5), (5, 3), (2, 5), (4, 3), (1, 3), (3, 1)]
CODES = [
    *(Code("surface", *shape) for shape in [(1, 1), *SHAPES]),
    *(Code.of(kind, d) for kind in ("repetition", "phase-repetition") for d in (1, 2, 3, 4, 7)),
]


@pytest.mark.parametrize("code", CODES, ids=str)
def test_circuits_have_the_distance_that_they_claim(code):
    for basis, distance in (("Z", code.distance_x), ("X", code.distance_z)):
        circuit = patch_of(code, "uniform", 1e-3, rounds=4, basis=basis).circuit()
        assert len(circuit.shortest_graphlike_error()) == distance


@pytest.mark.parametrize("code", CODES, ids=str)
def test_a_patch_with_a_partner_has_both_distances(code):
    text = str(patch_of(code, "uniform", 1e-3, rounds=2).circuit())
    for other, distance in ((1, code.distance_x), (0, code.distance_z)):
        lines = [line for line in text.split("\n") if f"OBSERVABLE_INCLUDE({other})" not in line]
        assert len(stim.Circuit("\n".join(lines)).shortest_graphlike_error()) == distance


@pytest.mark.parametrize("code", CODES, ids=str)
def test_every_round_is_a_marker_and_eight_layers_that_use_no_qubit_twice(code):
    schedule = schedule_of(Memory(code, 3, step=True), "reference", "decoded")
    assert schedule.timed.tolist() == [False] + ([False] + [True] * LAYERS_PER_ROUND) * 3
    uses = list(zip(schedule.uses.qubit, schedule.uses.layer, strict=True))
    assert len(set(uses)) == len(uses)
    data = code.distance_x * code.distance_z
    assert (schedule.select("step").sum(), schedule.select("decoded").sum()) == (data, 3 * data)
    assert len(code.data()) + len(code.checks()) == code.qubits


@pytest.mark.parametrize("code", CODES, ids=str)
def test_gates_join_qubits_that_are_one_unit_apart(code):
    schedule = schedule_of(Memory(code, 1), "work", "round")
    for control, target, _ in schedule.targets[schedule.select("cx")]:
        step = schedule.positions[control] - schedule.positions[target]
        assert step @ step == pytest.approx(1)


def test_qubits_are_named_after_their_sites_and_carry_the_role():
    qubits = schedule_of(Memory(Code.of("repetition", 2), 1), "syndrome", "round").qubits
    assert [(q.name, q.role, q.part) for q in qubits] == [
        ("syndrome_d1_1", "syndrome", "data"),
        ("syndrome_d1_3", "syndrome", "data"),
        ("syndrome_c1_2", "syndrome", "check"),
    ]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Code.of("surfce", 3), "Did you mean 'surface'"),
        (lambda: Code.of("surface", 0), "from 1 to 99"),
        (lambda: Code.of("surface", 10**9), "from 1 to 99"),
        (lambda: Code.of("surface", 2.5), "whole number"),
        (lambda: Code("repetition", 3, 3), "Use a surface code"),
        (lambda: Memory(Code.of("surface", 5), 10**9), "at most 6,122 rounds"),
        (lambda: Memory(Code.of("surface", 5), -1), "whole number"),
        (lambda: Memory(Code.of("surface", 5), 1, basis="Y"), "unknown basis"),
    ],
)
def test_bad_codes_are_refused_with_the_fix(make, message):
    with pytest.raises(InputError, match=message):
        make()
