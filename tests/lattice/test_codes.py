import itertools
from fractions import Fraction

import numpy as np
import pytest

from ftqlbm.common.errors import InputError
from ftqlbm.lattice import Lattice, charge_matrix, check_fixed_charge_code, check_reference_code
from ftqlbm.lattice.velocities import LATTICES

# Two populations share a velocity, so no residual can tell their faults apart.
TWINS = Lattice("twins", ((0,), (1,), (1,)), (Fraction(1, 3),) * 3)


@pytest.mark.parametrize("name", LATTICES)
def test_the_reference_code_corrects_every_flip_on_a_subspace_of_neighbours(name):
    """The states differ by up to two flips, so only the reference keeps their images apart."""
    populations, bits = LATTICES[name].populations, 3
    flips = np.array([row << bit for row in np.eye(populations, dtype=int) for bit in range(bits)])
    centre = np.random.default_rng(0).integers(2**bits, size=populations)
    check = check_reference_code(name, bits, states=centre ^ np.vstack([0 * centre, flips]))
    assert (check.dimension, check.errors, check.residual) == (len(flips) + 1, len(flips), 0)
    assert check.fidelities == pytest.approx([1] * (len(flips) + 1), abs=1e-13)


def test_the_reference_code_holds_at_the_widest_registers():
    states = np.random.default_rng(1).integers(2**48, size=(5, 9))
    check = check_reference_code("D2Q9", 48, states=states)
    assert (check.errors, check.residual) == (9 * 48, 0)
    assert min(check.fidelities) == pytest.approx(1, abs=1e-13)


@pytest.mark.parametrize(
    ("name", "bits", "charges"),
    [("D1Q3", 4, (20, 3)), ("D2Q9", 2, (14, 0, 0)), ("D3Q15", 2, (22, 1, 0, 0))],
)
def test_the_fixed_charge_code_has_every_interior_state_and_corrects_shifts(name, bits, charges):
    matrix = charge_matrix(name)
    states = np.array(list(itertools.product(range(1, 2**bits - 1), repeat=matrix.shape[1])))
    check = check_fixed_charge_code(name, bits, charges)
    assert check.dimension == (states @ matrix.T == charges).all(axis=1).sum() > 1
    assert (check.errors, check.residual) == (2 * matrix.shape[1], 0)
    assert min(check.fidelities) == pytest.approx(1, abs=1e-13)


def test_the_checks_fail_when_two_populations_share_a_velocity():
    for check in (check_reference_code(TWINS, 2), check_fixed_charge_code(TWINS, 3, (10, 7))):
        assert (check.off_diagonal, check.diagonal, check.identity_overlap) == (1, 0, 0)
        assert check.fidelities[0] == pytest.approx(1)
        assert min(check.fidelities) < 0.9


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: check_reference_code("D3Q19", 27), "states of a subspace"),
        (lambda: check_reference_code("D1Q3", 2, states=[[0, 1, 4]]), "from 0 to 3"),
        (lambda: check_reference_code("D1Q3", 2, seed=-1), "seed"),
        (lambda: check_fixed_charge_code("D2Q9", 2, (99, 0, 0)), "no D2Q9 state"),
        (lambda: check_fixed_charge_code("D2Q9", 2, (14, 0)), r"\(\.\.\., 3\)"),
        (lambda: check_fixed_charge_code("D2Q9", 1, (4, 0, 0)), "bits"),
        (lambda: check_fixed_charge_code("D3Q27", 8, (99, 0, 0, 0)), "too many states"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
