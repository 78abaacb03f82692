"""How logical error rates scale with rounds, with distance and with p."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from ftqlbm.common.intervals import Estimate

_Z = 1.959964
_STEPS = 1000
# A line is rejected when chance alone would miss it so widely less often than this.
_REJECT = 0.01


@dataclass(frozen=True)
class Mix:
    """The share of the logical errors that include an X, and that include a Z."""

    flip: float = 1.0
    phase: float = 0.0

    def over(self, rate: Estimate, times: float) -> Estimate | None:
        """The rate after `times` independent repeats of a channel with this `rate`.

        A fraction undoes repeats. That gives None once the qubit is scrambled.

        >>> round(Mix().over(Estimate(0.18, 0.18, 0.18), 1 / 2).rate, 12)
        0.1
        """
        if times == 1:
            return rate
        # Each is the share that anticommutes with one Pauli, and so sets one eigenvalue.
        shares = (self.flip, self.phase, 2 - self.flip - self.phase)
        scrambled = 0.5 / max(shares)
        if rate.rate >= scrambled:
            return None

        def convert(value: float) -> float:
            if value >= scrambled:
                return 1.0
            return sum(-math.expm1(times * math.log1p(-2 * s * value)) for s in shares) / 4

        return Estimate(convert(rate.rate), convert(rate.low), convert(rate.high))


def crossing(
    p: Sequence[float], smaller: Sequence[Estimate | None], larger: Sequence[Estimate | None]
) -> Estimate | str:
    """The p at which the larger code stops being the better one, or why there is none.

    `p` ascends. The log of the rates' ratio is interpolated linearly in log p, and the interval
    is where that cannot be told from zero.
    """
    rows, clearly_better = [], False
    for value, small, large in zip(p, smaller, larger, strict=True):
        if small and large and small.low > 0 and large.low > 0:
            margin = math.hypot(_margin(small), _margin(large))
            rows.append((math.log(value), math.log(large.rate / small.rate), margin))
        elif small and large and large.high < small.low:
            clearly_better = True
    x, gap, margins = np.array(rows).reshape(-1, 3).T
    better, worse = np.flatnonzero(gap < -margins), np.flatnonzero(gap > margins)
    clearly_better |= len(better) > 0
    if not len(better) or not (worse > better[0]).any():
        if clearly_better and not len(worse):
            return "the larger code is never clearly worse, so add larger p or more shots"
        if len(worse) and not clearly_better:
            return "the larger code is never clearly better, so add smaller p or more shots"
        return "too few errors were seen to place a crossing, so add shots or other values of p"

    last = worse[worse > better[0]][0]
    first = better[better < last][-1]
    at = np.linspace(first, last, _STEPS * (last - first) + 1)
    left = np.minimum(at.astype(int), last - 1)
    t = at - left
    fine_x, fine_gap = ((1 - t) * column[left] + t * column[left + 1] for column in (x, gap))
    band = np.hypot((1 - t) * margins[left], t * margins[left + 1])

    def span(below: np.ndarray, above: np.ndarray) -> tuple[float, float]:
        """From the end of the first run of `below` to the start of the last run of `above`."""
        return fine_x[np.argmin(below) - 1], fine_x[len(above) - np.argmin(above[::-1])]

    low, high = span(fine_gap < -band, fine_gap > band)
    middle = sum(span(fine_gap < 0, fine_gap > 0)) / 2
    return Estimate(math.exp(middle), math.exp(low), math.exp(high))


@dataclass(frozen=True)
class Decay:
    """A straight line through log(rate) against distance, weighted by the rates' intervals."""

    distances: tuple[int, ...]
    #: The weighted mean distance, where the line's height and slope are independent.
    centre: float
    height: float
    slope: float
    height_margin: float
    slope_margin: float

    @property
    def suppression(self) -> Estimate:
        """Λ: the factor by which the rate falls when the distance grows by two."""
        return _around(-2 * self.slope, 2 * self.slope_margin)

    def at(self, distance: int) -> Estimate:
        away = distance - self.centre
        margin = math.hypot(self.height_margin, away * self.slope_margin)
        line = _around(self.height + away * self.slope, margin)
        return Estimate(min(1.0, line.rate), min(1.0, line.low), min(1.0, line.high))


def fit_decay(rates: Mapping[int, Estimate | None]) -> Decay | None:
    """The fit up to the first distance at which no error was seen, if that leaves two.

    Small codes often lie off the line. They are dropped until the rest fit, and the margins grow
    with any misfit that remains.
    """
    ordered = [(distance, rates[distance]) for distance in sorted(rates)]
    seen = itertools.takewhile(lambda item: item[1] and item[1].low > 0, ordered)
    rows = [(distance, math.log(rate.rate), _margin(rate)) for distance, rate in seen if rate]
    if len(rows) < 2:
        return None
    x, y, margins = np.array(rows).T
    weights = margins**-2
    centre, height = np.average(x, weights=weights), np.average(y, weights=weights)
    spread = weights @ (x - centre) ** 2
    slope = weights @ ((x - centre) * (y - height)) / spread
    squares = _Z**2 * weights @ (y - height - slope * (x - centre)) ** 2
    if len(x) > 2 and chdtrc(len(x) - 2, squares) < _REJECT:
        return fit_decay(dict(ordered[1:]))
    misfit = math.sqrt(max(1.0, squares / (len(x) - 2))) if len(x) > 2 else 1.0
    return Decay(
        distances=tuple(int(distance) for distance in x),
        centre=float(centre),
        height=float(height),
        slope=float(slope),
        height_margin=misfit / math.sqrt(weights.sum()),
        slope_margin=misfit / math.sqrt(spread),
    )


def _margin(rate: Estimate) -> float:
    """The wider side of the interval in log units. An exact rate gets a little, for its weight."""
    return max(math.log(rate.high / rate.rate), math.log(rate.rate / rate.low), 1e-9)


def _around(logarithm: float, margin: float) -> Estimate:
    # Within these bounds a value neither overflows nor poses as an exact zero.
    values = np.exp(np.clip([logarithm, logarithm - margin, logarithm + margin], -700, 700))
    return Estimate(*values.tolist())
