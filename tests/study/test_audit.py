import pytest
from rate_checks import assert_agree
from small_studies import audit, point

from ftqlbm import InputError
from ftqlbm.common.intervals import Estimate
from ftqlbm.study.audit import OUTCOMES


def test_the_plain_checkpoint_miscorrects_exactly_the_low_mass_bits():
    found = audit(lattice="D3Q19", bits=27)
    assert found["faults"] == 3 * (513 + 112 + 47)
    assert found["coefficients"]["bit_failure"]["rate"] == pytest.approx(18)
    assert found["by_role"]["reference"]["miscorrected"] == pytest.approx(18)
    assert found["by_stage"]["window"]["heralded"] == pytest.approx((112 - 27) * 2 / 3)
    assert found["by_role"]["syndrome"]["bit_failure"] == 0


@pytest.mark.parametrize("lattice", ["D1Q3", "D2Q9", "D3Q15", "D3Q19", "D3Q27"])
def test_mixed_charges_leave_no_first_order_bit_failure(lattice):
    assert (
        audit(lattice=lattice, layouts="inner-hardened")["coefficients"]["bit_failure"]["high"] == 0
    )


def test_a_code_that_corrects_single_faults_has_no_first_order_term():
    found = audit(layouts="layered-surface", calibration_shots=5000)
    assert found["coefficients"]["bit_failure"] == {"rate": 0, "low": 0, "high": 0}


@pytest.mark.parametrize(
    "keys",
    [
        {"noise": "uniform", "p": 1e-3, "window": 1000},
        {"noise": {"base": "uniform", "rule": {"on": "round", "channel": "X", "rate": 1e-9}}},
    ],
    ids=["saturated", "constant"],
)
def test_noise_that_is_not_proportional_to_p_has_no_coefficient(keys):
    with pytest.raises(InputError, match="not proportional to p"):
        audit(layouts="bare", **keys)


def test_every_fault_falls_in_one_class():
    found = audit(layouts="bare", trials=2048)
    assert found["outcomes"]["missed"] == pytest.approx(27 * 2 / 3)
    assert sum(found["outcomes"][name] for name in OUTCOMES) == pytest.approx(27, rel=0.01)
    assert found["outcomes"]["phase"] == pytest.approx(9, rel=4 / (27 * 2048) ** 0.5)


@pytest.mark.parametrize(
    ("noise", "layout"),
    [("uniform", "inner-only"), ("leakage", "inner-shallow"), ("biased", "layered-repetition")],
)
def test_coefficients_match_monte_carlo_at_small_p(noise, layout):
    keys = {
        "lattice": "D1Q3",
        "noise": noise,
        "layouts": layout,
        "p": 1e-8,
        "calibration_shots": 20_000,
    }
    coefficients, sampled = (
        audit(**keys)["coefficients"],
        point(**keys, max_shots=10**10, max_errors=3000),
    )
    for name, coefficient in coefficients.items():
        assert_agree(Estimate(**coefficient).scaled(1e-8), getattr(sampled, name))


def test_discarding_removes_the_heralded_failures_as_it_does_in_monte_carlo():
    layout = {"name": "discarding", "base": "inner-only", "on_herald": "discard"}
    keys = {"lattice": "D1Q3", "noise": "uniform", "layouts": layout, "p": 1e-8}
    coefficients, sampled = audit(**keys)["coefficients"], point(**keys, max_shots=10**9)
    assert coefficients["bit_failure"] == coefficients["silent"]
    for name, coefficient in coefficients.items():
        assert_agree(Estimate(**coefficient).scaled(1e-8), getattr(sampled, name))


def test_flips_inside_a_collision_escape_where_flips_after_it_do_not():
    noise = {"rule": {"on": "idle", "roles": "population", "channel": "X", "rate": "p"}}
    stages = audit(noise=noise, collision="exchange")["by_stage"]
    assert stages["window"]["bit_failure"] == 0 < stages["window"]["corrected"]
    assert stages["collision"]["bit_failure"] > 0
