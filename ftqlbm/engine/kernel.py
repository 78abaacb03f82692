"""Run a gate table with one shot in each bit of a machine word.

A qubit's row holds four runs of 512 shots side by side: twins A and B under the faults, then A
and B without them. One wide instruction advances all four.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from ftqlbm.common.jit import kernel
from ftqlbm.engine.program import EXTRA_ROWS, HERALD, ONES, RECOVER, RESET, SIGN, TOGGLE, Program
from ftqlbm.noise.faults import Faults, Indices

WORDS = 8
LANES = 64 * WORDS
_ROW = 4 * WORDS
_BATCHES_AT_ONCE = 32

#: The bits of a shot's outcome. The first three describe twin A; the score is +1 unless marked.
WRONG, HERALDED, RECOVERED, SCORE_ZERO, SCORE_MINUS = (1 << bit for bit in range(5))
OUTCOMES = 32

Words = NDArray[np.uint64]
#: Given the first batch and how many, the data qubits' values: (batches, data, twin, WORDS).
Inputs = Callable[[int, int], Words]


def run(
    program: Program,
    faults: Faults,
    shots: int,
    inputs: Inputs,
    watch: NDArray[np.integer] | None = None,
) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    """Each shot's outcome, and twin A's final bit on each `watch` qubit."""
    watch = np.empty(0, np.int32) if watch is None else watch.astype(np.int32)
    batches = -(-shots // LANES)
    outcome = np.empty(batches * LANES, np.uint8)
    seen = np.empty((batches, len(watch), WORDS), np.uint64)
    size = (program.qubits + EXTRA_ROWS) * _ROW
    padded = np.empty(size + 8, np.uint64)
    state = padded[-padded.ctypes.data % 64 // 8 :][:size].reshape(-1, _ROW)  # On cache lines.
    bounds = np.searchsorted(faults.shot, np.minimum(np.arange(batches + 1) * LANES, shots))
    for first in range(0, batches, _BATCHES_AT_ONCE):
        last = min(first + _BATCHES_AT_ONCE, batches)
        _run(
            program.instructions,
            program.at_tick,
            state,
            np.ascontiguousarray(inputs(first, last - first)),
            bounds[first : last + 1],
            *faults,
            watch,
            outcome[first * LANES : last * LANES],
            seen[first:last],
        )
    bits = np.unpackbits(seen.view(np.uint8), axis=2, bitorder="little")
    return outcome[:shots], bits.transpose(0, 2, 1).reshape(batches * LANES, len(watch))[:shots]


def _toggle_as_vectors(_: Any, state: Any, target: Any, a: Any, b: Any) -> Any:
    """`state[target] ^= state[a] & state[b]` as vectors. LLVM cannot rule out overlap alone."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        row = ir.VectorType(ir.IntType(64), _ROW)
        rows = builder.bitcast(array.data, row.as_pointer())
        places = [builder.gep(rows, [index]) for index in arguments[1:]]
        old, first, second = (builder.load(place, align=8) for place in places)
        builder.store(builder.xor(old, builder.and_(first, second)), places[0], align=8)

    return types.void(state, target, a, b), generate


_toggle: Any = intrinsic(_toggle_as_vectors)


@kernel()
def _run(
    instructions: Indices,
    at_tick: Indices,
    state: Words,
    inputs: Words,
    bounds: NDArray[np.int64],
    shot: NDArray[np.int64],
    tick: Indices,
    qubit: Indices,
    pauli: NDArray[np.uint8],
    watch: Indices,
    outcome: NDArray[np.uint8],
    seen: Words,
) -> None:
    count, data, qubits = len(instructions), inputs.shape[1], len(state) - EXTRA_ROWS
    sign, one = qubits + SIGN, np.uint64(1)
    # The faults due before each instruction, as linked lists; no sorting is needed.
    due = np.full(count + 1, -1, np.int32)
    later = np.empty(bounds[-1] - bounds[0], np.int32)
    flags = np.empty((5, WORDS), np.uint64)
    wrong, heralded, recovered, zero, minus = range(5)

    for batch in range(len(inputs)):
        state[data:] = 0
        state[qubits + ONES] = ~np.uint64(0)
        flags[:] = 0
        for q in range(data):
            for twin in range(2):
                for w in range(WORDS):
                    word = inputs[batch, q, twin, w]
                    state[q, twin * WORDS + w] = state[q, (2 + twin) * WORDS + w] = word
        for fault in range(bounds[batch], bounds[batch + 1]):
            at = at_tick[tick[fault]]
            later[fault - bounds[0]], due[at] = due[at], fault

        for i in range(count + 1):
            fault = due[i]
            if fault >= 0:
                due[i] = -1
                while fault >= 0:
                    q, lane = qubit[fault], shot[fault] & (LANES - 1)
                    bit = one << np.uint64(lane & 63)
                    x, z = bit * np.uint64(pauli[fault] & 1), bit * np.uint64(pauli[fault] >> 1)
                    for w in (lane >> 6, WORDS + (lane >> 6)):
                        state[sign, w] ^= state[q, w] & z
                        state[q, w] ^= x
                    fault = later[fault - bounds[0]]
            if i == count:
                break
            kind, target = instructions[i, 0], instructions[i, 1]
            a, b = instructions[i, 2], instructions[i, 3]
            if kind == TOGGLE:
                _toggle(state, target, a, b)
            elif kind == RECOVER:
                for w in range(WORDS):
                    flags[recovered, w] |= state[a, w] & state[b, w]
                _toggle(state, target, a, b)
            else:
                # Whatever leaves the circuit must not tell the twins apart.
                for w in range(WORDS):
                    flags[zero, w] |= state[target, w] ^ state[target, WORDS + w]
                if kind == HERALD:
                    for w in range(WORDS):
                        flags[heralded, w] |= state[target, w]
                elif kind == RESET:
                    _toggle(state, target, target, target)

        for q in range(data):
            for w in range(WORDS):
                flags[wrong, w] |= state[q, w] ^ state[q, 2 * WORDS + w]
                flags[zero, w] |= state[q, WORDS + w] ^ state[q, 3 * WORDS + w]
        for q in range(data, qubits):
            for w in range(WORDS):
                flags[zero, w] |= state[q, w] ^ state[q, WORDS + w]
        for w in range(WORDS):
            flags[zero, w] |= flags[wrong, w]
            for run_number in range(4):
                flags[minus, w] ^= state[sign, run_number * WORDS + w]
            flags[minus, w] &= ~flags[zero, w]
            for lane in range(64):
                code = np.uint64(0)
                for flag in range(5):
                    code |= (flags[flag, w] >> np.uint64(lane) & one) << np.uint64(flag)
                outcome[batch * LANES + 64 * w + lane] = code
            for k in range(len(watch)):
                seen[batch, k, w] = state[watch[k], w]
