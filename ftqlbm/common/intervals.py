"""Rates with 95% intervals."""

import math
from dataclasses import dataclass

from scipy.special import betaincinv

TAIL = 0.025


@dataclass(frozen=True)
class Estimate:
    """A rate and its 95% interval. A `rate` of 0 means that none was seen: read `high`."""

    rate: float
    low: float
    high: float

    def __str__(self) -> str:
        if self.rate <= 0:
            return f"< {self.high:.2g}"
        return f"{self.rate:.3g} [{self.low:.3g}, {self.high:.3g}]"

    def scaled(self, factor: float) -> "Estimate":
        return Estimate(self.rate * factor, self.low * factor, self.high * factor)


def binomial(events: float, trials: float) -> Estimate:
    """The Clopper-Pearson interval.

    >>> str(binomial(0, 1000))
    '< 0.0037'
    """
    if trials <= 0:
        return Estimate(0.0, 0.0, 1.0)
    events = min(events, trials)
    low = betaincinv(events, trials - events + 1, TAIL) if events > 0 else 0.0
    high = betaincinv(events + 1, trials - events, 1 - TAIL) if events < trials else 1.0
    return Estimate(events / trials, float(low), float(high))


def total(parts: list[Estimate]) -> Estimate:
    """The sum of independent estimates, their margins on each side added in quadrature."""
    rate = math.fsum(part.rate for part in parts)
    below = math.hypot(*(part.rate - part.low for part in parts))
    above = math.hypot(*(part.high - part.rate for part in parts))
    return Estimate(rate, max(0.0, rate - below), rate + above)
