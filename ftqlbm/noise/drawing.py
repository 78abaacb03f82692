"""Draw faults at a cost that follows the faults that fire, not the places where one could.

A mechanism of probability q fires exactly when a unit-rate Poisson process has a point in an
interval of length -log(1 - q), its hazard. The intervals of all mechanisms of all shots lie end
to end on one line, cut into equal blocks. Stim draws which blocks are hit, and only those are
filled in. Nothing is approximated.
"""

import math

import numpy as np
import stim
from numpy.typing import NDArray

from ftqlbm.common.jit import kernel
from ftqlbm.noise.channel import Floats
from ftqlbm.noise.faults import Faults, FaultTable, Indices

# A power of two, because Stim rounds a probability to single precision.
_BLOCK_HIT = 1 / 16
_BLOCK_LENGTH = -math.log1p(-_BLOCK_HIT)

Shots = NDArray[np.int64]


def draw(table: FaultTable, shots: int, rng: np.random.Generator) -> Faults:
    """The faults of `shots` independent shots."""
    certain = table.probability == 1
    edges = np.r_[0, np.cumsum(-np.log1p(-np.where(certain, 0, table.probability)))]
    shot, mechanism = np.empty(0, np.int64), np.empty(0, np.int32)
    if edges[-1] > 0:
        source = stim.FlipSimulator(batch_size=1, seed=int(rng.integers(2**63)))
        blocks = math.ceil(shots * edges[-1] / _BLOCK_LENGTH)
        hit = source.generate_bernoulli_samples(blocks, p=_BLOCK_HIT, bit_packed=True)
        hit_blocks = np.flatnonzero(np.unpackbits(hit, count=blocks, bitorder="little").view(bool))
        shot, mechanism = _fill_blocks(hit_blocks, edges, shots, rng)
    parts = [realise(table, shot, mechanism, rng)]
    if certain.any():
        always = np.flatnonzero(certain).astype(np.int32)
        every_shot = np.repeat(np.arange(shots), len(always))
        parts.append(realise(table, every_shot, np.tile(always, shots), rng))
    return Faults.merge(parts)


def draw_exactly(table: FaultTable, count: int, shots: int, rng: np.random.Generator) -> Faults:
    """The faults of `shots` shots, given that exactly `count` mechanisms fire in each."""
    mechanism = _choose(_subset_odds(table, count), shots, rng)
    return realise(table, np.repeat(np.arange(shots), count), mechanism, rng)


def count_probabilities(table: FaultTable, most: int) -> tuple[Floats, float]:
    """The probability that exactly 0, 1, ..., `most` mechanisms fire, and a bound on the rest."""
    odds = _subset_odds(table, most + 1)[:, 0]
    exactly = math.exp(np.log1p(-table.probability).sum()) * odds
    rest = max(0.0, 1 - exactly[:-1].sum()) + 1e-12
    # Each further term is at most this ratio of the one before, which avoids the subtraction.
    if (ratio := odds[1] / (most + 2)) < 1:
        rest = min(rest, exactly[-1] / (1 - ratio))
    return exactly[:-1], float(rest)


def realise(
    table: FaultTable,
    shot: Shots,
    mechanism: Indices,
    rng: np.random.Generator,
    code: Indices | None = None,
) -> Faults:
    """The Paulis of mechanisms that fired, drawn at random unless `code` names one."""
    code = np.full(len(shot), -1, np.int32) if code is None else code
    effects = (table.first, table.last, table.tick, table.qubits, table.channel)
    terms = (table.term_start, table.term_code, table.term_share)
    return Faults(*_realise(shot, mechanism, code, *effects, *terms, rng))


def _subset_odds(table: FaultTable, most: int) -> Floats:
    """Entry [k, j] sums the products of odds over all k-subsets of mechanisms j onward."""
    odds = table.probability / (1 - table.probability)
    sums = np.zeros((most + 1, len(table) + 1))
    sums[0] = 1
    for k in range(1, most + 1):
        sums[k, :-1] = np.cumsum((odds * sums[k - 1, 1:])[::-1])[::-1]
    return sums


@kernel()
def _choose(sums: Floats, shots: int, rng: np.random.Generator) -> Indices:
    count = len(sums) - 1
    chosen = np.empty(shots * count, np.int32)
    for shot in range(shots):
        low = 0
        for k in range(count, 0, -1):
            # The next mechanism is j or later with probability sums[k, j] / sums[k, low].
            target, high = rng.random() * sums[k, low], sums.shape[1] - 1
            while high - low > 1:
                middle = (low + high) >> 1
                if sums[k, middle] > target:
                    low = middle
                else:
                    high = middle
            chosen[shot * count + count - k] = low
            low += 1
    return chosen


@kernel()
def _fill_blocks(
    blocks: Shots, edges: Floats, shots: int, rng: np.random.Generator
) -> tuple[Shots, Indices]:
    mechanisms, per_shot = len(edges) - 1, edges[-1]
    # guide[c] is the first mechanism that reaches into cell c of the shot's stretch of line.
    per_cell = mechanisms / per_shot
    guide = np.empty(mechanisms + 1, np.int32)
    m = 0
    for cell in range(mechanisms + 1):
        while m < mechanisms - 1 and edges[m + 1] * per_cell < cell:
            m += 1
        guide[cell] = m

    # A hit block holds 1.03 points on average, so this is dozens of deviations too large.
    room = len(blocks) + len(blocks) // 8 + 256
    shot, mechanism = np.empty(room, np.int64), np.empty(room, np.int32)
    n = 0
    for block in blocks:
        # Offsets stay small, so a mechanism's odds keep their digits far along the line.
        base = np.floor(block * _BLOCK_LENGTH / per_shot)
        offset = max(0.0, block * _BLOCK_LENGTH - base * per_shot)
        at = -math.log1p(-rng.random() * _BLOCK_HIT)
        while at < _BLOCK_LENGTH:
            ahead = np.floor((offset + at) / per_shot)
            if base + ahead >= shots:
                break
            within = min(max(0.0, offset + at - ahead * per_shot), per_shot)
            m = guide[int(within * per_cell)]
            while m < mechanisms - 1 and edges[m + 1] <= within:
                m += 1
            s = int(base + ahead)
            if n == 0 or s > shot[n - 1] or (s == shot[n - 1] and m > mechanism[n - 1]):
                if n == room:
                    raise OverflowError("more faults than the blocks can plausibly hold")
                shot[n], mechanism[n] = s, m
                n += 1
            at += rng.standard_exponential()
    return shot[:n], mechanism[:n]


@kernel()
def _realise(
    shot: Shots,
    mechanism: Indices,
    forced: Indices,
    first: Indices,
    last: Indices,
    tick: Indices,
    qubits: Indices,
    channel: Indices,
    term_start: Indices,
    term_code: Indices,
    term_share: Floats,
    rng: np.random.Generator,
) -> tuple[Shots, Indices, Indices, NDArray[np.uint8]]:
    room = 0
    for m in mechanism:
        room += last[m] - first[m] + 2  # Only a mechanism with one effect has a wide one.
    out_shot, out_pauli = np.empty(room, np.int64), np.empty(room, np.uint8)
    out_tick, out_qubit = np.empty(room, np.int32), np.empty(room, np.int32)
    n = 0
    for i, m in enumerate(mechanism):
        for effect in range(first[m], last[m]):
            code = forced[i]
            if code < 0:
                term, end = term_start[channel[effect]], term_start[channel[effect] + 1]
                left = rng.random() - term_share[term]
                while left >= 0 and term < end - 1:
                    term += 1
                    left -= term_share[term]
                code = term_code[term]
            slot = 0
            while code:
                if code & 3:
                    out_shot[n], out_tick[n] = shot[i], tick[effect]
                    out_qubit[n], out_pauli[n] = qubits[effect, slot], code & 3
                    n += 1
                code >>= 2
                slot += 1
    return out_shot[:n], out_tick[:n], out_qubit[:n], out_pauli[:n]
