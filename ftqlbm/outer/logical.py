"""What a patch leaves on the qubit that it encodes: decoded live, or as a measured channel."""

import hashlib
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ftqlbm.common.errors import InputError
from ftqlbm.common.intervals import Estimate
from ftqlbm.noise.channel import Floats, compose
from ftqlbm.noise.drawing import draw
from ftqlbm.noise.faults import Faults
from ftqlbm.outer.patch import Patch

#: Which end of a calibration's intervals to use.
Side = Literal["rate", "low", "high"]

#: Above this a flip's probability says too little about how fast it got there.
_SATURATED = 0.4


@dataclass(frozen=True, eq=False)
class LivePatches:
    """One patch for each of `qubits` in each shot. What decoding leaves strikes at `tick`."""

    patch: Patch
    qubits: NDArray[np.int64]
    tick: int

    @property
    def fingerprint(self) -> str:
        content = repr((self.patch.fingerprint, self.qubits.tolist(), self.tick))
        return hashlib.sha256(content.encode()).hexdigest()

    @property
    def expected_paulis(self) -> float:
        return self.patch.table.expected_paulis * len(self.qubits)

    def draw(self, shots: int, rng: np.random.Generator) -> Faults:
        failed, pauli = self.patch.decode(draw(self.patch.table, shots * len(self.qubits), rng))
        shot, which = np.divmod(failed.astype(np.int64), len(self.qubits))
        tick = np.full(len(shot), self.tick, np.int32)
        return Faults(shot, tick, self.qubits[which].astype(np.int32), pauli.astype(np.uint8))


@dataclass(frozen=True)
class LogicalRates:
    """A patch's chance of a logical X or Y (`flip`), of a Z or Y (`phase`), and of a Y."""

    flip: Estimate
    phase: Estimate
    both: float

    @staticmethod
    def perfect() -> "LogicalRates":
        return LogicalRates(Estimate(0.0, 0.0, 0.0), Estimate(0.0, 0.0, 0.0), 0.0)

    def channel(self, side: Side) -> Floats:
        flip, phase = getattr(self.flip, side), getattr(self.phase, side)
        both = min(max(self.both, flip + phase - 1), flip, phase)
        return np.array([max(0.0, 1 - flip - phase + both), flip - both, phase - both, both])


@dataclass(frozen=True)
class MemoryFit:
    """An end term and a per-round term, through a patch's rates at two lengths.

    The line is drawn in the hazard -log(1 - 2q)/2 of each kind of flip, which adds up over time
    even where flips cancel.
    """

    short_rounds: int
    short: LogicalRates
    long_rounds: int
    long: LogicalRates

    def __post_init__(self) -> None:
        if max(r.low for at in (self.short, self.long) for r in (at.flip, at.phase)) > 0.55:
            raise InputError(
                "a patch fails more often than not at this p, so no rate per round describes it. "
                'Lower p, or use mode = "direct" with perfect gates.'
            )

    def whole(self, rounds: int, side: Side) -> Floats:
        """The channel of a patch that lives longer than `long_rounds`, its two ends included."""
        return self._channels(np.array(float(rounds - self.long_rounds)), 1.0, side)

    def stretch(self, rounds: Floats, side: Side) -> Floats:
        """The channels of stretches of rounds in the middle of a long life."""
        return self._channels(rounds, 0.0, side)

    def _channels(self, rounds: Floats, end: float, side: Side) -> Floats:
        flip = self._line(self.short.flip, self.long.flip, rounds, end, side)
        phase = self._line(self.short.phase, self.long.phase, rounds, end, side)
        short, long = _y_hazard(self.short), _y_hazard(self.long)
        both = end * long + rounds * (long - short) / (self.long_rounds - self.short_rounds)
        both = np.clip(both, 0, np.minimum(flip, phase))
        x, z, y = _flips(flip - both, 1), _flips(phase - both, 2), _flips(both, 3)
        return compose(compose(x, z), y)

    def _line(
        self, short: Estimate, long: Estimate, rounds: Floats, end: float, side: Side
    ) -> Floats:
        if long.rate > _SATURATED:
            return _hazard(getattr(short, side)) * rounds / self.short_rounds + end * _hazard(
                getattr(long, side)
            )
        weight = rounds / (self.long_rounds - self.short_rounds)
        at_short, at_long = _hazard(short.rate), _hazard(long.rate)
        line = end * at_long + weight * max(0.0, at_long - at_short)
        if side == "rate":
            return line
        margin = np.hypot(
            (end + weight) * (_hazard(getattr(long, side)) - at_long),
            weight * (_hazard(short.low if side == "high" else short.high) - at_short),
        )
        return line + margin if side == "high" else np.maximum(line - margin, 0)


def _hazard(probability: float) -> float:
    return -0.5 * math.log1p(-2 * min(probability, 0.5 - 1e-12))


def _y_hazard(rates: LogicalRates) -> float:
    """The hazard of Y faults beyond those that independent X and Z faults make together."""
    flip, phase = min(rates.flip.rate, _SATURATED), min(rates.phase.rate, _SATURATED)
    excess = max(0.0, rates.both - rates.flip.rate * rates.phase.rate)
    return 0.25 * math.log1p(4 * excess / ((1 - 2 * flip) * (1 - 2 * phase)))


def _flips(hazard: Floats, pauli: int) -> Floats:
    channel = np.zeros((*np.shape(hazard), 4))
    channel[..., pauli] = -0.5 * np.expm1(-2 * hazard)
    channel[..., 0] = 1 - channel[..., pauli]
    return channel
