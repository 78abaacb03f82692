import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from ftqlbm.common.errors import InputError
from ftqlbm.lattice import (
    charge_matrix,
    charge_projectors,
    collision_factors,
    get_lattice,
    moment_basis,
    split_by_visibility,
    visibility_curves,
    visibility_orders,
)
from ftqlbm.lattice.velocities import LATTICES

K = sympy.symbols("kx ky kz")


@pytest.mark.parametrize("name", LATTICES)
def test_leading_terms_match_the_symbolic_streaming_series(name):
    basis, charges = moment_basis(name), sympy.Matrix(charge_matrix(name))
    inverse = sympy.Matrix(basis.matrix).inv()
    velocities = get_lattice(name).velocities
    phases = [sympy.Poly(sum(map(sympy.Mul, K, c)), *K) for c in velocities]
    for column, mode in enumerate(visibility_orders(name).values()):
        for row, charge in enumerate(("rho", "jx", "jy", "jz")[: charges.rows]):
            weights = [charges[row, i] * inverse[i, column] for i in range(len(phases))]
            series = [
                sum(phase**p * w for phase, w in zip(phases, weights, strict=True)).as_expr()
                for p in range(mode.order + 1)
            ]
            leading = series[-1] * (-sympy.I) ** mode.order / sympy.factorial(mode.order)
            assert not any(series[:-1])
            assert sympy.expand(leading - sympy.sympify(mode.formula(charge))) == 0
        assert mode.leading


@pytest.mark.parametrize("name", LATTICES)
def test_fitted_slopes_are_the_exact_orders(name):
    orders = {moment: m.order for moment, m in visibility_orders(name).items() if m.order}
    assert visibility_curves(name).slopes == pytest.approx(orders, abs=1e-5)


def test_curves_match_the_streaming_matrix_at_short_waves():
    basis, c = moment_basis("D3Q19"), np.array(get_lattice("D3Q19").velocities)
    curves = visibility_curves("D3Q19", wave_numbers=[0.5, 2.0], direction=[3, 0, 4])
    for index, k in enumerate(curves.wave_numbers):
        stream = np.diag(np.exp(-1j * k * c @ [0.6, 0, 0.8]))
        norms = np.linalg.norm(
            charge_matrix("D3Q19") @ stream @ np.linalg.inv(basis.matrix), axis=0
        )
        for moment, curve in curves.couplings.items():
            assert curve[index] == pytest.approx(norms[basis.names.index(moment)], abs=1e-15)


def test_a_moment_that_is_hidden_along_an_axis_gets_no_slope():
    curves = visibility_curves("D3Q19", direction=[1, 0, 0])
    assert not curves.couplings["qx"].any()
    assert "qx" not in curves.slopes
    assert curves.slopes["e"] == pytest.approx(1, abs=1e-4)


@given(st.sampled_from(list(LATTICES)), st.integers(0, 2**32))
def test_the_split_is_that_of_nested_polynomial_fits(name, seed):
    """What polynomials of degree p + 1 in the velocity fit is visible by order p."""
    c = np.array(get_lattice(name).velocities)
    delta = np.random.default_rng(seed).normal(size=(2, 3, len(c)))
    parts = split_by_visibility(name, delta)
    np.testing.assert_allclose(parts.sum(axis=-1), (delta**2).sum(axis=-1))
    np.testing.assert_allclose(parts[..., 0], ((delta @ charge_projectors(name)[0]) ** 2).sum(-1))
    for order in range(parts.shape[-1]):
        powers = [p for p in np.ndindex(*(3,) * c.shape[1]) if sum(p) <= order + 1]
        monomials = np.array([(c**p).prod(axis=1) for p in powers])
        fitted = delta @ np.linalg.pinv(monomials, rcond=1e-10) @ monomials
        np.testing.assert_allclose(parts[..., : order + 1].sum(-1), (fitted**2).sum(-1))


def test_the_split_keeps_any_leading_shape():
    assert split_by_visibility("D3Q19", np.empty((0, 19))).shape == (0, 4)
    assert split_by_visibility("D3Q27", [1] * 27).shape == (6,)


def test_collision_factors_follow_the_basis_order_and_spare_the_charges():
    factors = collision_factors("D2Q9", [0.5, 1.5, 1, 0.5, 0.25, 0.5, 0.25, 2, 0])
    assert list(factors.values()) == [1, -0.5, 0, 1, 0.75, 1, 0.75, -1, 1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: split_by_visibility("D3Q19", np.ones((19, 2))), r"\(\.\.\., 19\)"),
        (lambda: split_by_visibility("D1Q3", [1j, 0, 0]), "real numbers"),
        (lambda: split_by_visibility("D1Q3", [[1, 2, 3], [1]]), "same length"),
        (lambda: visibility_orders("D3Q91"), "Did you mean"),
        (lambda: visibility_curves("D2Q9", direction=[0, 0]), "not zero"),
        (lambda: visibility_curves("D2Q9", wave_numbers=[0, 1]), "at least"),
        (lambda: visibility_curves("D2Q9", wave_numbers=[1, 1]), "different"),
        (lambda: collision_factors("D2Q9", [1, 1]), "9 numbers"),
        (lambda: collision_factors("D2Q9", float("nan")), "finite"),
        (lambda: collision_factors("D2Q9", 2.5), "0 to 2"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
