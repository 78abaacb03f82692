"""The conventions that noise models, the engine and exported files rely on."""

import itertools
import subprocess
import sys

import cirq
import numpy as np
import pytest
from circuit_twin import run_circuit, write_registers
from cirq.contrib.qasm_import import circuit_from_qasm
from inner_trials import data_qubits, marker_moment, random_values, run_step

from ftqlbm import InputError
from ftqlbm.inner import CheckpointOptions, build_step, exchange_collision, export_circuit
from ftqlbm.inner.step import STAGES

HARDENED = CheckpointOptions(
    mixed_charges=True, arithmetic="shallow", check_sign=True, extractions=2, energy=True
)


@pytest.fixture(scope="module", params=[CheckpointOptions(), HARDENED], ids=["plain", "hardened"])
def step(request):
    return build_step("D2Q9", 2, request.param, exchange_collision("D2Q9", 2))


def with_role(step, *roles):
    return {qubit for qubit, role in step.roles.items() if role in roles}


def test_stages_run_in_order_and_no_moment_is_wasted(step):
    skipped = "erase" if step.checkpoint.check_sign else None
    assert [stage for stage, _ in itertools.groupby(step.stages)] == [
        stage for stage in STAGES if stage != skipped
    ]
    assert len(step.stages) == len(step.circuit)
    assert all(
        len(moment.qubits) == sum(len(op.qubits) for op in moment) > 0 for moment in step.circuit
    )


def test_names_and_roles_cover_the_circuit(step):
    assert set(step.roles) == step.circuit.all_qubits()
    assert [q.name for q in data_qubits(step)] == [f"f{i}_{b}" for i in range(9) for b in range(2)]
    assert {q for q in step.roles if q.name.startswith("f")} == with_role(step, "population")
    assert set(step.reference) == with_role(step, "reference")


@pytest.mark.parametrize(
    ("tag", "roles"), [("window", ("population", "reference")), ("decoded", ("syndrome",))]
)
def test_a_marker_fills_one_moment(step, tag, roles):
    markers = {cirq.I(qubit).with_tags(tag) for qubit in with_role(step, *roles)}
    assert set(step.circuit[marker_moment(step, tag)]) == markers
    assert sum(tag in op.tags for op in step.circuit.all_operations()) == len(markers)


def test_ancillas_are_reset_just_before_their_first_gate_and_at_the_end(step):
    for qubit in with_role(step, "reference", "syndrome", "work"):
        uses = [(n, m[qubit].gate) for n, m in enumerate(step.circuit) if qubit in m.qubits]
        assert uses[0][1] == uses[-1][1] == cirq.ResetChannel()
        assert uses[1][0] == uses[0][0] + 1


def test_only_the_recovery_and_the_collision_write_to_populations(step):
    data = set(data_qubits(step))
    writers = {
        stage
        for stage, moment in zip(step.stages, step.circuit, strict=True)
        if any(op.qubits[-1] in data and op.gate != cirq.I for op in moment)
    }
    assert writers == {"collision", "recover"}


def test_costs_count_the_circuit(step):
    costs = step.costs()
    gates = [op.gate for op in step.circuit.all_operations() if not op.tags]
    assert set(costs.gates) == {"X", "CNOT", "TOFFOLI", "measure", "reset"}
    assert sum(costs.gates.values()) == len(gates)
    assert costs.gates["TOFFOLI"] == gates.count(cirq.TOFFOLI)
    assert costs.gates["measure"] == len(step.circuit.all_measurement_key_names())
    assert sum(costs.qubits.values()) == len(step.circuit.all_qubits())


def test_full_size_costs_stay_within_their_budgets():
    ripple = build_step("D3Q19", 27).costs()
    assert ripple.qubits["reference"] == 4 * 28
    assert sum(ripple.qubits.values()) <= 743
    assert ripple.gates["TOFFOLI"] <= 7_500
    assert ripple.depth <= 4_000
    shallow = build_step("D3Q19", 27, CheckpointOptions(arithmetic="shallow")).costs()
    assert shallow.depth <= 800
    assert sum(shallow.qubits.values()) <= 1_300


def test_without_a_checkpoint_there_is_only_the_window():
    bare = build_step("D1Q3", 2, None)
    assert bare.stages == ("window",)
    assert bare.circuit == cirq.Circuit(cirq.I(q).with_tags("window") for q in data_qubits(bare))
    assert (bare.reference, bare.costs().gates) == ((), {})
    with pytest.raises(InputError, match="no checkpoint"):
        bare.reference_charges(np.zeros((1, 0)))


def test_json_loads_back_unchanged(step, tmp_path):
    export_circuit(step, tmp_path / "step.json")
    assert cirq.read_json(tmp_path / "step.json") == step.circuit


def test_qasm_loads_back_with_its_names_and_acts_alike(tmp_path):
    step = build_step("D1Q3", 3, collision=exchange_collision("D1Q3", 3))
    export_circuit(step, tmp_path / "step.QASM")
    before, after = (tmp_path / "step.QASM").read_text().split("// residual\n")
    assert circuit_from_qasm(before + after).all_qubits() == set(step.roles)
    values = random_values(step, 64)
    for flipped, heralds in [(["f2_1"], False), (["f1_0", "f2_2"], True)]:
        faults = "".join(f"x {name.replace('_', '[')}];\n" for name in flipped)
        loaded = circuit_from_qasm(before + faults + after)
        theirs = run_circuit(loaded, write_registers(step.populations, values))
        flips = {marker_moment(step, "window"): {cirq.q(name): True for name in flipped}}
        ours = run_step(step, values, flips)
        np.testing.assert_array_equal(theirs.read(step.populations), ours.read(step.populations))
        assert (theirs.measured["m_herald_0"] == heralds).all()


def test_qasm_spells_out_gates_that_its_header_lacks(tmp_path):
    a, b, c = (cirq.q(f"f{i}_0") for i in range(3))
    collision = cirq.Circuit(
        cirq.SWAP(a, b), cirq.Z(a), cirq.CZ(a, c), cirq.SWAP(a, b), cirq.CCZ(a, b, c)
    )
    export_circuit(build_step("D1Q3", 1, None, collision), tmp_path / "step.qasm")
    loaded = circuit_from_qasm((tmp_path / "step.qasm").read_text())
    np.testing.assert_allclose(loaded.unitary(), collision.unitary(), atol=1e-12)


@pytest.mark.parametrize(
    ("name", "message"), [("step.txt", r"\.json.*\.qasm"), ("absent/step.json", "cannot write")]
)
def test_a_bad_export_path_is_refused(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        export_circuit(build_step("D1Q3", 1), tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"arithmetic": "shalow"}, "Did you mean 'shallow'"),
        ({"extractions": 3}, "extractions must be a whole number from 1 to 2"),
        ({"check_sign": "yes"}, "check_sign must be true or false"),
        ({"charge_change": 4}, "must be a list"),
        ({"charge_change": [0, 0.5]}, "whole number"),
        ({"charge_change": [0, 1, 0]}, "D1Q3 needs 2 here: mass, x momentum"),
        ({"charge_change": [0, 17]}, "at 4 bits"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        build_step("D1Q3", 4, CheckpointOptions(**options))


@pytest.mark.parametrize(
    "arguments", [("D3Q18", 4), ("D1Q3", 0), ("D1Q3", 49), ("D1Q3", 2, "ripple")]
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(InputError):
        build_step(*arguments)


def test_options_can_be_read_without_importing_cirq():
    script = "import sys, ftqlbm.inner; sys.exit('cirq' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
