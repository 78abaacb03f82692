"""What an estimator samples from, and the sampler of a noisy circuit."""

import abc
import functools
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from ftqlbm.engine import kernel
from ftqlbm.engine.inputs import Ensemble, ensemble_inputs, uniform_inputs
from ftqlbm.engine.program import Program
from ftqlbm.noise.drawing import draw
from ftqlbm.noise.faults import Faults, FaultTable

Outcomes = tuple[NDArray[np.int64], NDArray[np.uint8]]


class Sampler(abc.ABC):
    """An experiment whose shots each end in a small integer outcome; 0 means that all is well."""

    table: FaultTable

    @property
    @abc.abstractmethod
    def events(self) -> Mapping[str, NDArray[np.bool_]]:
        """For each event that is counted, which outcomes it holds. The first is the failure."""

    @property
    @abc.abstractmethod
    def fingerprint(self) -> str:
        """A hash of everything that decides the outcomes' distribution."""

    @property
    @abc.abstractmethod
    def cost(self) -> float:
        """A fixed model of the nanoseconds that a shot with one fault takes. It sizes chunks."""

    @abc.abstractmethod
    def outcomes(self, faults: Faults, shots: int, rng: np.random.Generator) -> Outcomes:
        """Shot numbers and their outcomes. Those left out have outcome 0."""

    @property
    def deterministic(self) -> bool:
        """Whether the faults alone decide the outcome."""
        return False

    @property
    def discarded(self) -> str | None:
        """The event whose shots are thrown away, if any."""
        return None

    @property
    def expected_paulis(self) -> float:
        return self.table.expected_paulis

    def tolerates(self, event: str) -> float:
        """How many mechanisms can fire with no chance of `event`; -1 if not even none."""
        return 0

    def draw(self, shots: int, rng: np.random.Generator) -> Faults:
        return draw(self.table, shots, rng)


class FaultSource(Protocol):
    """Faults that come from outside the table, such as those that a decoded patch leaves."""

    @property
    def fingerprint(self) -> str: ...

    @property
    def expected_paulis(self) -> float: ...

    def draw(self, shots: int, rng: np.random.Generator) -> Faults: ...


def _events() -> dict[str, NDArray[np.bool_]]:
    flags = (kernel.WRONG, kernel.HERALDED, kernel.SCORE_ZERO, kernel.SCORE_MINUS)
    wrong, heralded, zero, minus = (np.arange(kernel.OUTCOMES) & flag > 0 for flag in flags)
    return {"wrong": wrong, "heralded": heralded, "silent": wrong & ~heralded} | {
        "score_zero": zero,
        "score_minus": minus,
    }


def _kept_events() -> dict[str, NDArray[np.bool_]]:
    events = _events()
    return {name: held & ~events["heralded"] for name, held in events.items()} | {
        "heralded": events["heralded"]
    }


@dataclass(frozen=True, eq=False)
class CircuitSampler(Sampler):
    """Twin shots of a program under a table of faults."""

    program: Program
    table: FaultTable
    #: Whether a shot with no fault is known to end well, so that it need not be run.
    clean: bool = False
    sources: tuple[FaultSource, ...] = ()
    #: Where the register values come from. None means uniformly random.
    ensemble: Ensemble | None = None
    #: Whether heralded shots are thrown away. They then count as nothing but heralded.
    discard: bool = False

    @property
    def events(self) -> Mapping[str, NDArray[np.bool_]]:
        return _kept_events() if self.discard else _events()

    @property
    def discarded(self) -> str | None:
        return "heralded" if self.discard else None

    @functools.cached_property
    def fingerprint(self) -> str:
        parts = [self.program.fingerprint, self.table.fingerprint(), self.ensemble, self.discard]
        parts += [source.fingerprint for source in self.sources]
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    @property
    def cost(self) -> float:
        per_qubit = 4.0 if self.ensemble else 0.1
        return 50 + len(self.program.instructions) / 200 + per_qubit * self.program.data

    @property
    def expected_paulis(self) -> float:
        return self.table.expected_paulis + sum(source.expected_paulis for source in self.sources)

    def tolerates(self, event: str) -> float:
        # A noiseless run is what "wrong" and the sign are measured against.
        return 0 if self.clean or event in ("wrong", "silent", "score_minus") else -1

    def draw(self, shots: int, rng: np.random.Generator) -> Faults:
        drawn = [source.draw(shots, rng) for source in self.sources]
        return Faults.merge([draw(self.table, shots, rng), *drawn])

    def outcomes(self, faults: Faults, shots: int, rng: np.random.Generator) -> Outcomes:
        numbers, faults = compact(faults) if self.clean else (np.arange(shots), faults)
        if self.ensemble is None:
            inputs = uniform_inputs(self.program.data, rng)
        else:
            inputs = ensemble_inputs(self.ensemble, self.program.data, rng)
        return numbers, kernel.run(self.program, faults, len(numbers), inputs)[0]


def compact(faults: Faults) -> tuple[NDArray[np.int64], Faults]:
    """The shots that have a fault, and the faults with those shots numbered from 0."""
    new = np.ones(len(faults.shot), dtype=bool)
    new[1:] = faults.shot[1:] != faults.shot[:-1]
    return faults.shot[new], faults._replace(shot=np.cumsum(new) - 1)
