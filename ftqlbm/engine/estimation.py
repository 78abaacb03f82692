"""Plain and stratified estimates of how often each event happens.

An estimator is a generator: it yields a wave of tasks and is sent their results. What it asks
for next depends on those results alone, never on who ran the tasks or in which order.
"""

import collections
import math
from collections.abc import Generator, Mapping
from dataclasses import dataclass
from typing import Any

from ftqlbm.common.errors import InputError, integer, real
from ftqlbm.common.intervals import Estimate, binomial, total
from ftqlbm.engine.sampler import Sampler
from ftqlbm.engine.tasks import SCREEN_INPUTS, Counts, Sample, Task, block_size, screens
from ftqlbm.noise.drawing import count_probabilities

METHODS = ("sample", "stratified")
MAX_SHOTS = 10**15

#: With more faults than this in a shot, nothing is rare and strata gain nothing.
_MOST_FAULTS_TO_STRATIFY = 3
_MOST_STRATA = 24
_CHEAP_SCREEN_SHOTS = 2e7
_MOST_BLOCKS_IN_A_WAVE = 4096


@dataclass(frozen=True)
class Budget:
    """Sampling ends at whichever limit comes first. The optional two watch the first event."""

    max_shots: int
    max_errors: int | None = None
    #: The 95% interval's larger margin, as a share of the rate.
    relative_error: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "max_shots", integer(self.max_shots, "max_shots", 1, MAX_SHOTS))
        if self.max_errors is not None:
            errors = integer(self.max_errors, "max_errors", 1, MAX_SHOTS)
            object.__setattr__(self, "max_errors", errors)
        if self.relative_error is not None and not real(
            self.relative_error, "relative_error", 0, 1
        ):
            raise InputError("relative_error must be above 0. Use 0.1 for ±10%.")


@dataclass(frozen=True)
class Tally:
    """The probability of each event in a shot."""

    events: Mapping[str, Estimate]
    shots: int
    #: The method that was used.
    method: str
    #: The plain counts, or None where the estimate is weighted.
    counts: Mapping[str, int] | None = None
    assumptions: tuple[str, ...] = ()


Estimator = Generator[list[Task], list[Any], Tally]


def estimate(sampler: Sampler, budget: Budget, method: str) -> Estimator:
    """Sample until the budget is spent."""
    if method == "sample":
        return _plain(sampler, budget)
    table = sampler.table
    if table.expected_faults > _MOST_FAULTS_TO_STRATIFY or (table.probability == 1).any():
        note = "Faults are too common for strata to help, so this point was sampled plainly."
        return _plain(sampler, budget, note)
    return _stratified(sampler, budget)


def run_here(estimator: Estimator, sampler: Sampler, seed: int) -> Tally:
    """Run an estimator's tasks in this process."""
    results = None
    while True:
        try:
            wave = estimator.send(results)  # type: ignore[arg-type]
        except StopIteration as end:
            return end.value
        results = [task.run(sampler, seed) for task in wave]


class _Stratum:
    """The counts of the shots with one number of faults, and the next block to take."""

    def __init__(self, sampler: Sampler, faults: int | None) -> None:
        self.sampler, self.faults, self.blocks = sampler, faults, 0
        self.counts: collections.Counter[str] = collections.Counter()

    @property
    def shots(self) -> int:
        return self.counts["shots"]

    def extend(self, wanted: float, allowed: int) -> list[Sample]:
        """Whole blocks for at least `wanted` more shots, the last one cut at `allowed`."""
        tasks: list[Sample] = []
        taken = 0
        while taken < min(max(wanted, 1), allowed) and len(tasks) < _MOST_BLOCKS_IN_A_WAVE:
            size = min(block_size(self.sampler, self.faults, self.blocks), allowed - taken)
            tasks.append(Sample(self.faults, self.blocks, 0, size))
            self.blocks += 1
            taken += size
        return tasks

    def share(self, event: str) -> Estimate:
        return binomial(self.counts[event], self.shots)


def _precision(rate: Estimate) -> float:
    return max(rate.high - rate.rate, rate.rate - rate.low) / rate.rate if rate.rate else math.inf


def _plain(sampler: Sampler, budget: Budget, *assumptions: str) -> Estimator:
    failure, drawn = next(iter(sampler.events)), _Stratum(sampler, None)
    errors_needed = min(budget.max_errors or math.inf, 4 / (budget.relative_error or 1e-99) ** 2)
    while (left := budget.max_shots - drawn.shots) > 0:
        errors = drawn.counts[failure]
        precise = _precision(drawn.share(failure)) <= (budget.relative_error or 0)
        if precise or errors >= (budget.max_errors or math.inf):
            break
        # Aim a little short of the stop, and never trust the rate so far too much.
        wanted = drawn.shots * min(8, 0.8 * (errors_needed - errors) / (errors + 1))
        for counts in (yield [*drawn.extend(wanted if errors_needed < left else left, left)]):
            drawn.counts.update(counts)
    events = {event: drawn.share(event) for event in sampler.events}
    plain: Counts = {name: drawn.counts[name] for name in ("shots", *events)}
    return Tally(events, drawn.shots, "sample", plain, assumptions)


class _Strata:
    """Shots sorted by how many mechanisms fire, and the estimate that they add up to."""

    def __init__(self, sampler: Sampler) -> None:
        self.sampler = sampler
        self.weights, self.rest = count_probabilities(sampler.table, _MOST_STRATA)
        self.strata = [_Stratum(sampler, faults) for faults in range(_MOST_STRATA + 1)]
        #: The one-fault stratum, once every single fault has been tried.
        self.screened: dict[str, Estimate] | None = None

    @property
    def shots(self) -> int:
        return sum(stratum.shots for stratum in self.strata)

    def sampled(self, event: str) -> dict[int, Estimate]:
        """What each stratum that has to be sampled adds to the event's rate."""
        return {
            faults: self.strata[faults].share(event).scaled(float(weight))
            for faults, weight in enumerate(self.weights)
            if weight > 0
            and faults > self.sampler.tolerates(event)
            and not (faults == 1 and self.screened)
        }

    def rate(self, event: str) -> Estimate:
        parts = self.sampled(event)
        seen = [part for faults, part in parts.items() if self.strata[faults].shots]
        if self.screened:
            seen.append(self.screened[event].scaled(float(self.weights[1])))
        # Every shot of a stratum that was not sampled might have had the event.
        unseen = sum(part.high for faults, part in parts.items() if not self.strata[faults].shots)
        if self.sampler.tolerates(event) < math.inf:
            unseen += self.rest
        known = total(seen)
        return Estimate(known.rate, known.low, min(1.0, known.high + unseen))

    def worth_sampling(self, events: list[str]) -> tuple[set[int], set[int]]:
        """The strata that matter and were never sampled, and those with the widest margins."""
        fresh, wide = set(), set()
        for event in events:
            margins = {k: part.high - part.rate for k, part in self.sampled(event).items()}
            widest = max(margins.values(), default=0)
            for faults, margin in margins.items():
                if not self.strata[faults].shots and margin >= 0.02 * widest:
                    fresh.add(faults)
                elif margin >= 0.6 * widest:
                    wide.add(faults)
        return fresh, wide

    def sample(self, chosen: set[int], allowed: int) -> Generator[list[Task], list[Any], None]:
        """Double the shots of the chosen strata, sharing out what is allowed."""
        tasks: list[Sample] = []
        for done, faults in enumerate(sorted(chosen)):
            stratum, share = self.strata[faults], -(-allowed // (len(chosen) - done))
            more = stratum.extend(stratum.shots, share)
            allowed -= sum(task.stop for task in more)
            tasks += more
        for task, counts in zip(tasks, (yield [*tasks]), strict=True):
            self.strata[task.faults or 0].counts.update(counts)

    def might_pass_screen(self, event: str, allowed: int) -> Generator[list[Task], list[Any], bool]:
        """Look for one single fault with the event: by the odds, then by trying each once."""
        yield from self.sample({1}, allowed)
        if self.strata[1].counts[event] or self.shots >= allowed:
            return False
        for task in screens(self.sampler, 1):
            [sums] = yield [task]
            if sums[event][0]:
                return False
        return True

    def screen(self, trials: int) -> Generator[list[Task], list[Any], None]:
        results = yield [*screens(self.sampler, trials)]
        self.screened = {}
        for event in self.sampler.events:
            mean, weight, squares = map(math.fsum, zip(*(r[event] for r in results), strict=True))
            self.screened[event] = Estimate(mean, mean, mean)
            if trials > 1 and squares > 0:
                effective = trials * weight**2 / squares
                self.screened[event] = binomial(effective * mean / weight, effective).scaled(weight)


def _stratified(sampler: Sampler, budget: Budget) -> Estimator:
    strata, table = _Strata(sampler), sampler.table
    failure, *others = sampler.events
    # Strata have no common count of errors, so max_errors stands for its precision.
    by_errors = 1.96 / math.sqrt(budget.max_errors) if budget.max_errors else 0
    target = max(budget.relative_error or 0, by_errors)

    singles = table.single_faults().code
    trials = 1 if sampler.deterministic and (singles >= 0).all() else SCREEN_INPUTS
    if any(1 in strata.sampled(event) for event in sampler.events):
        cheap = len(singles) * trials <= _CHEAP_SCREEN_SHOTS
        if cheap or (yield from strata.might_pass_screen(failure, budget.max_shots)):
            yield from strata.screen(trials)

    while (left := budget.max_shots - strata.shots) > 0:
        rates = {event: strata.rate(event) for event in sampler.events}
        lagging = [e for e in others if rates[e].rate and _precision(rates[e]) > target]
        fresh, wide = strata.worth_sampling([failure, *lagging])
        if not strata.shots:
            fresh |= strata.worth_sampling(others)[0]
        settled = _precision(rates[failure]) <= target or not rates[failure].high
        if not fresh and (settled or not wide):
            break
        yield from strata.sample(fresh or wide, left)

    passed = [event for event, share in (strata.screened or {}).items() if not share.high]
    assumptions = []
    if strata.screened and trials > 1:
        assumptions.append(
            f"Every single fault was tried on {trials:,} random inputs; one that passed them all "
            "is assumed never to fail."
            + (" So the one-fault stratum counts as zero for bit failure." * (failure in passed))
        )
    events = {event: strata.rate(event) for event in sampler.events}
    return Tally(events, strata.shots, "stratified", None, tuple(assumptions))
