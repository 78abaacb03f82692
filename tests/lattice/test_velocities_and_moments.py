import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest

from ftqlbm.common.errors import InputError
from ftqlbm.lattice import Lattice, charge_matrix, get_lattice, moment_basis
from ftqlbm.lattice.velocities import LATTICES


@pytest.mark.parametrize("name", LATTICES)
def test_weights_give_an_isotropic_sound_speed(name):
    lattice = get_lattice(name)
    c, w = np.array(lattice.velocities), np.array(lattice.weights)
    assert w.sum() == 1
    assert (3 * (c.T * w) @ c == np.eye(lattice.dimension)).all()


@pytest.mark.parametrize("name", LATTICES)
def test_the_basis_is_complete_orthogonal_and_holds_the_charges(name):
    basis, charges = moment_basis(name), charge_matrix(name)
    gram = basis.matrix @ basis.matrix.T
    assert basis.matrix.shape == (charges.shape[1],) * 2
    assert np.array_equal(gram != 0, np.eye(len(gram), dtype=bool))
    rows = [basis.names.index(charge) for charge in ("rho", "jx", "jy", "jz")[: len(charges)]]
    assert np.array_equal(basis.matrix[rows], charges)


def test_d3q19_has_the_d_humieres_polynomials_in_the_papers_order():
    x, y, z = np.array(get_lattice("D3Q19").velocities).T
    c2 = x * x + y * y + z * z
    expected = {"rho": c2**0, "e": 19 * c2 - 30, "epsilon": (21 * c2**2 - 53 * c2 + 24) // 2}
    for axis, c in zip("xyz", (x, y, z), strict=True):
        expected |= {f"j{axis}": c, f"q{axis}": (5 * c2 - 9) * c}
    for name, stress in (("xx", 3 * x * x - c2), ("ww", y * y - z * z)):
        expected |= {f"p{name}": stress, f"pi{name}": (3 * c2 - 5) * stress}
    expected |= {"pxy": x * y, "pyz": y * z, "pxz": x * z}
    expected |= {"mx": (y * y - z * z) * x, "my": (z * z - x * x) * y, "mz": (x * x - y * y) * z}
    basis = moment_basis("D3Q19")
    assert basis.names == tuple(expected)
    assert np.array_equal(basis.matrix, list(expected.values()))


def test_a_caller_cannot_spoil_the_shared_basis():
    with pytest.raises(ValueError, match="read-only"):
        moment_basis("D2Q9").matrix[0, 0] = 5


def test_repeated_velocities_have_no_basis():
    with pytest.raises(InputError, match="distinct"):
        moment_basis(Lattice("twins", ((0,), (1,), (1,)), (Fraction(1, 3),) * 3))


def test_importing_the_package_loads_nothing_heavy():
    script = "import sys, ftqlbm.lattice; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "ftqlbm.lattice.codes" in loaded
    assert not {"sympy", "mpmath", "scipy", "cirq", "numba"} & set(loaded)
