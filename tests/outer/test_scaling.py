import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ftqlbm.common.intervals import Estimate, binomial
from ftqlbm.noise.channel import repeat
from ftqlbm.outer.scaling import Mix, crossing, fit_decay

P = [0.004, 0.007, 0.0095, 0.013, 0.02]


def law(p, distance):
    """Curves that cross at p = 0.01, with Λ = 0.01 / p."""
    return 0.01 * (p / 0.01) ** ((distance + 1) / 2)


def sampled(p, distance, shots, rng):
    return binomial(rng.binomial(shots, law(p, distance)), shots)


@given(st.lists(st.floats(1e-15, 0.02), min_size=3, max_size=3), st.integers(1, 30))
def test_the_rate_per_round_undoes_a_repeated_channel(errors, rounds):
    _, x, z, y = repeat(np.array([1 - sum(errors), *errors]), rounds)
    total = x + y + z
    mix = Mix((x + y) / total, (z + y) / total)
    once = mix.over(Estimate(total, total, total), 1 / rounds)
    assert once.rate == pytest.approx(sum(errors), rel=1e-9)


def test_a_scrambled_qubit_has_no_rate_per_round():
    assert Mix().over(Estimate(0.5, 0.49, 0.51), 1 / 3) is None
    assert Mix(2 / 3, 2 / 3).over(Estimate(0.76, 0.74, 0.78), 1 / 3) is None
    assert Mix().over(Estimate(0.495, 0.48, 0.51), 1 / 3).high == 1
    assert Mix().over(Estimate(1, 0.9, 1), 1) == Estimate(1, 0.9, 1)


@pytest.mark.parametrize("shots", [20_000, 500_000])
def test_intervals_cover_the_truth_and_are_not_idly_wide(shots):
    rng, truths = np.random.default_rng(1), (0.01, 2.5, law(0.004, 11))
    found = []
    for _ in range(200):
        threshold = crossing(P, *([sampled(p, d, shots, rng) for p in P] for d in (3, 7)))
        fit = fit_decay({d: sampled(0.004, d, 100 * shots, rng) for d in (3, 5, 7)})
        found.append((threshold, fit.suppression, fit.at(11)))
    for truth, estimates in zip(truths, zip(*found, strict=True), strict=True):
        assert sum(e.low <= truth <= e.high for e in estimates) >= 180
        scatter = np.std([np.log(e.rate) for e in estimates])
        assert np.median([np.log(e.high / e.low) for e in estimates]) < 1.5 * 3.92 * scatter


@pytest.mark.parametrize(
    ("p", "shots", "reason"),
    [(P[:2], 10**6, "add larger p"), (P[3:], 10**6, "add smaller p"), (P, 10, "too few errors")],
)
def test_curves_that_do_not_cross_give_the_reason(p, shots, reason):
    rng = np.random.default_rng(1)
    assert reason in crossing(p, *([sampled(q, d, shots, rng) for q in p] for d in (3, 5)))


def test_the_fit_leaves_out_small_codes_off_the_line_and_codes_with_no_errors():
    counts = {3: 5_000_000, 5: 100_000, 7: 10_000, 9: 1_000, 11: 0, 13: 1}
    fit = fit_decay({d: binomial(errors, 10**9) for d, errors in counts.items()})
    assert fit.distances == (5, 7, 9)
    assert fit.suppression.rate == pytest.approx(10)
    assert fit_decay({3: binomial(9, 100), 5: binomial(0, 100), 7: None}) is None
