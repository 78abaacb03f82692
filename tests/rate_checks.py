"""Shared by the statistical tests: tolerances that follow from shot counts."""

import math

# Each comparison is seeded. At this many deviations a right answer fails about one seed in 15,000.
SIGMAS = 4


def assert_share(observed, expected, shots, *, spread=1.0):
    """`spread` is the largest value that one shot can add: 2 for an infidelity."""
    variance = expected * (spread - expected) / shots
    assert abs(observed - expected) <= SIGMAS * math.sqrt(max(variance, 0)) + 1 / shots * (
        0 < expected < spread
    ), f"{observed} against {expected} in {shots} shots"


def assert_near(estimate, expected):
    """Within twice the 95% margin, which is about four deviations."""
    low = estimate.rate - 2 * (estimate.rate - estimate.low)
    high = estimate.rate + 2 * (estimate.high - estimate.rate)
    assert low * (1 - 1e-9) <= expected <= high * (1 + 1e-9), f"{estimate} against {expected}"


def assert_agree(first, second):
    """Two estimates differ by less than twice their combined 95% margins."""
    lower, upper = sorted((first, second), key=lambda estimate: estimate.rate)
    margin = math.hypot(lower.high - lower.rate, upper.rate - upper.low)
    assert upper.rate - lower.rate <= 2 * margin, f"{first} against {second}"
