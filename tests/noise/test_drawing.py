import itertools
import math

import numpy as np
import pytest
from rate_checks import assert_share
from scipy import stats

from ftqlbm.noise.drawing import count_probabilities, draw, draw_exactly
from ftqlbm.noise.faults import FaultTable


def flips(*probabilities):
    """Mechanism i is an X on qubit i."""
    vectors = np.array([[1 - q, q, 0, 0] for q in probabilities])
    return FaultTable.of_channels(vectors, layer=0, tick=0, qubits=np.arange(len(vectors)))


def subsets(faults, shots):
    return np.bincount(faults.shot, weights=2.0**faults.qubit, minlength=shots).astype(int)


def chance(probabilities, subset):
    return math.prod(q if subset >> i & 1 else 1 - q for i, q in enumerate(probabilities))


def test_mechanisms_fire_independently_each_with_its_probability():
    probabilities, shots = (0.3, 0.002, 0.9, 0.05, 1.0), 400_000
    faults = draw(flips(*probabilities), shots, np.random.default_rng(1))
    assert (np.diff(faults.shot) >= 0).all()
    counts = np.bincount(subsets(faults, shots), minlength=32)
    for subset, count in enumerate(counts):
        assert_share(count / shots, chance(probabilities, subset), shots)


def test_neighbouring_shots_are_independent():
    shots = 1_000_000
    hit = subsets(draw(flips(0.02), shots, np.random.default_rng(2)), shots)
    assert_share((hit[::2] & hit[1::2]).mean(), 0.02**2, shots // 2)


def test_rare_faults_are_drawn_over_trillions_of_shots():
    shots = 10**13
    faults = draw(flips(1e-8, 1e-10, 3e-9), shots, np.random.default_rng(3))
    for count, q in zip(np.bincount(faults.qubit), (1e-8, 1e-10, 3e-9), strict=True):
        assert_share(count / shots, q, shots)
    assert stats.kstest(faults.shot / shots, "uniform").pvalue > 1e-4


@pytest.mark.parametrize("shots", [1, 3])
def test_a_short_batch_is_not_short_of_faults(shots):
    rng, table = np.random.default_rng(4), flips(0.01, 0.03)
    fired = sum(len(draw(table, shots, rng).shot) for _ in range(6000))
    assert_share(fired / (12000 * shots), 0.02, 12000 * shots)


def test_a_mechanism_picks_its_paulis_by_their_shares():
    vectors, shots = np.zeros((1, 16)), 200_000
    vectors[0, [1, 6, 15]] = 0.1, 0.02, 0.3
    table = FaultTable.of_channels(vectors, layer=0, tick=0, qubits=np.array([[0, 1]]))
    faults = draw(table, shots, np.random.default_rng(5))
    codes = np.bincount(faults.shot, faults.pauli << 2 * faults.qubit, shots).astype(int)
    for code, count in enumerate(np.bincount(codes, minlength=16)[1:], start=1):
        assert_share(count / shots, vectors[0, code], shots)


@pytest.mark.parametrize("count", [1, 2, 3, 5])
def test_a_fixed_number_of_faults_is_drawn_by_odds(count):
    probabilities, shots = (0.6, 0.01, 0.3, 0.1, 0.45), 100_000
    faults = draw_exactly(flips(*probabilities), count, shots, np.random.default_rng(6))
    weights = [chance(probabilities, s) * (s.bit_count() == count) for s in range(32)]
    seen = np.bincount(subsets(faults, shots), minlength=32)
    for observed, weight in zip(seen, weights, strict=True):
        assert_share(observed / shots, weight / sum(weights), shots)


def test_stratum_weights_match_enumeration_and_bound_the_rest():
    probabilities = (0.2, 0.01, 0.3, 0.1, 0.05, 0.15)
    exact = np.zeros(7)
    for fired in itertools.product((0, 1), repeat=6):
        exact[sum(fired)] += chance(probabilities, sum(f << i for i, f in enumerate(fired)))
    weights, rest = count_probabilities(flips(*probabilities), 3)
    np.testing.assert_allclose(weights, exact[:4], rtol=1e-12)
    assert exact[4:].sum() <= rest <= 1.3 * exact[4:].sum()


def test_the_bound_on_the_rest_survives_tiny_rates():
    _, rest = count_probabilities(flips(*[1e-12] * 100), 2)
    assert rest == pytest.approx(math.comb(100, 3) * 1e-36, rel=1e-6)
