"""The vector code that streams one row of sites along z and collides it, in place."""

import functools
import math
import operator
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from ftqlbm.flow.collision import LATTICE, Q, collision_change, moments, round_to_charges
from ftqlbm.flow.lanes import INDEX, WIDTH, Lanes, align_stack, intrinsic, prefetch

# Bits of a kernel's variant.
FIXED, FORCED = 1, 2
# What a row counts.
OVERFLOWED, BROKEN, FAST = range(3)
# How many values ahead to fetch. A processor does not keep up with 19 streams on its own.
_LOOK_AHEAD = 48


class _Stream:
    """One population of the row. Site z arrives from stored place (z − cz) mod nz."""

    def __init__(self, builder: ir.IRBuilder, start: ir.Value, cz: int, nz: ir.Value) -> None:
        self.builder, self.start, self.cz = builder, start, cz
        self.last = builder.sub(nz, INDEX(1))
        if cz:
            wrapping = builder.load(builder.gep(start, [self.last if cz > 0 else INDEX(0)]))
            # What is overwritten before it is needed waits here.
            self.kept = cgutils.alloca_once_value(builder, Lanes.repeat(builder, wrapping).value)

    def arrive(self, z: ir.Value) -> Lanes:
        builder = self.builder
        if self.cz == 0:
            return Lanes.load(builder, self.start, z)
        kept = Lanes(builder, builder.load(self.kept))
        if self.cz < 0:
            ahead = Lanes.load(builder, self.start, builder.add(z, INDEX(1)))
            return Lanes.first(builder, builder.sub(self.last, z)).where(ahead, kept)
        stored = Lanes.load(builder, self.start, z)
        builder.store(stored.value, self.kept)
        return stored.shift_in(kept)


def _collide(
    streams: list[_Stream], z: ir.Value, constants: list[Lanes], variant: int
) -> dict[int, Lanes]:
    """Collide the sites from z on, and return the flags of those to count."""
    gains, force, top = constants[:Q], constants[Q : Q + 3], constants[Q + 3]
    f = [stream.arrive(z) for stream in streams]
    m = moments(f)
    mass_squared = m["rho"] * m["rho"]
    momentum_squared = m["jx"] * m["jx"] + m["jy"] * m["jy"] + m["jz"] * m["jz"]
    flags = {
        BROKEN: ~((m["rho"] > 0) & (mass_squared + momentum_squared < math.inf)),
        FAST: momentum_squared >= mass_squared,
    }
    change = collision_change(m, gains, force if variant & FORCED else None)

    if variant & FIXED:
        charges = [0, *(force if variant & FORCED else [0, 0, 0])]
        change = round_to_charges(change, charges, Lanes.rint)
        after = [old + step for old, step in zip(f, change, strict=True)]
        fits = functools.reduce(operator.and_, (value.from_zero_below(top) for value in after))
        for stream, new, old in zip(streams, after, f, strict=True):
            fits.where(new, old).store(stream.start, z)
        return flags | {OVERFLOWED: ~fits}

    for stream, old, step in zip(streams, f, change, strict=True):
        # Loading a value again is cheaper than holding it through the collision.
        ((old if stream.cz else stream.arrive(z)) + step).store(stream.start, z)
    return flags


@intrinsic(prefer_literal=True)
def collide_row(
    typing: Any,
    variant: Any,
    memory: Any,
    stride: Any,
    planes: Any,
    rows: Any,
    nz: Any,
    constants: Any,
) -> Any:
    """Collide a row and return its counts of overflowed, broken and too-fast sites.

    Population q of the row starts at `memory[q * stride + planes[cx + 1] + rows[cy + 1]]`, and is
    padded to whole vectors. `constants` holds the 19 gains, the force and 2^bits.
    """
    if not isinstance(variant, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
        align_stack(builder)
        _, _, stride, planes, rows, nz, _ = arguments
        memory, constants = (
            context.make_array(signature.args[i])(context, builder, arguments[i]).data
            for i in (1, 6)
        )
        streams = []
        for q, (cx, cy, cz) in enumerate(LATTICE.velocities):
            plane, row = builder.extract_value(planes, cx + 1), builder.extract_value(rows, cy + 1)
            offset = builder.add(builder.mul(stride, INDEX(q)), builder.add(plane, row))
            streams.append(_Stream(builder, builder.gep(memory, [offset]), cz, nz))
        counts = [cgutils.alloca_once_value(builder, INDEX(0)) for _ in range(3)]

        with cgutils.for_range_slice(builder, INDEX(0), nz, INDEX(WIDTH)) as (z, _):
            for stream in streams:
                prefetch(builder, stream.start, builder.add(z, INDEX(_LOOK_AHEAD)))
            numbers = [
                Lanes.repeat(builder, builder.load(builder.gep(constants, [INDEX(k)])))
                for k in range(Q + 4)
            ]
            in_box = Lanes.first(builder, builder.sub(nz, z))
            for k, flags in _collide(streams, z, numbers, variant.literal_value).items():
                builder.store(
                    builder.add(builder.load(counts[k]), (flags & in_box).count()), counts[k]
                )
        return context.make_tuple(builder, signature.return_type, [builder.load(c) for c in counts])

    return types.UniTuple(types.int64, 3)(
        variant, memory, stride, planes, rows, nz, constants
    ), emit
