"""The vector code that collides one row of sites along z, and streams it along z, in place."""

import math
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from ftqlbm.flow.collision import LATTICE, Q, collision_change, moments, round_to_charges
from ftqlbm.flow.lanes import INDEX, WIDTH, Lanes

# Bits of a kernel's variant.
FIXED, FORCED = 1, 2


def _collide(
    f: list[Lanes], constants: list[Lanes], variant: int
) -> tuple[list[Lanes], list[Lanes | None]]:
    """The populations after the collision, and flags: overflowed, broken, too fast."""
    gains, force, top = constants[:Q], constants[Q : Q + 3], constants[Q + 3]
    m = moments(f)
    mass_squared = m["rho"] * m["rho"]
    momentum_squared = m["jx"] * m["jx"] + m["jy"] * m["jy"] + m["jz"] * m["jz"]
    broken = ~((m["rho"] > 0) & (mass_squared + momentum_squared < math.inf))
    fast = momentum_squared >= mass_squared

    change = collision_change(m, gains, force if variant & FORCED else None)
    if not variant & FIXED:
        return [old + step for old, step in zip(f, change, strict=True)], [None, broken, fast]

    change = round_to_charges(change, [0, *(force if variant & FORCED else [0, 0, 0])], Lanes.rint)
    after = [old + step for old, step in zip(f, change, strict=True)]
    fits = (after[0] >= 0) & (after[0] < top)
    for value in after[1:]:
        fits = fits & ((value >= 0) & (value < top))
    return [fits.where(new, old) for new, old in zip(after, f, strict=True)], [~fits, broken, fast]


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
    scratch: Any,
) -> Any:
    """Collide a row and return its counts of overflowed, broken and too-fast sites.

    Population q of the row starts at `memory[q * stride + planes[cx + 1] + rows[cy + 1]]`.
    `constants` holds the 19 gains, the force and 2^bits. `scratch` holds 10 padded rows, with a
    spare vector at each end.
    """
    if not isinstance(variant, types.IntegerLiteral):
        return None
    flavour = variant.literal_value

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
        _, _, stride, planes, rows, nz, _, _ = arguments
        memory, constants, scratch = (
            context.make_array(signature.args[i])(context, builder, arguments[i]).data
            for i in (1, 6, 7)
        )
        starts = []
        for q, (cx, cy, _) in enumerate(LATTICE.velocities):
            row = builder.add(
                builder.extract_value(planes, cx + 1), builder.extract_value(rows, cy + 1)
            )
            starts.append(builder.gep(memory, [builder.add(builder.mul(stride, INDEX(q)), row)]))

        # Populations that move along z would overwrite sites that have yet to collide, so they
        # wait in `scratch` until the row is done.
        movers = {q: cz for q, (_, _, cz) in enumerate(LATTICE.velocities) if cz}
        padded = builder.and_(builder.add(nz, INDEX(WIDTH - 1)), INDEX(-WIDTH))
        waiting = {
            q: builder.gep(scratch, [builder.add(builder.mul(padded, INDEX(k)), INDEX(WIDTH))])
            for k, q in enumerate(movers)
        }
        counts = [cgutils.alloca_once_value(builder, INDEX(0)) for _ in range(3)]

        with cgutils.for_range_slice(builder, INDEX(0), nz, INDEX(WIDTH)) as (z, _):
            numbers = [
                Lanes.repeat(builder, builder.load(builder.gep(constants, [INDEX(k)])))
                for k in range(Q + 4)
            ]
            before = [Lanes.load(builder, start, z) for start in starts]
            after, flags = _collide(before, numbers, flavour)
            for q, value in enumerate(after):
                value.store(waiting.get(q, starts[q]), z)
            in_box = Lanes.first(builder, builder.sub(nz, z))
            for count, flag in zip(counts, flags, strict=True):
                if flag is not None:
                    builder.store(builder.add(builder.load(count), (flag & in_box).count()), count)

        with cgutils.for_range_slice(builder, INDEX(0), nz, INDEX(WIDTH)) as (z, _):
            for q, cz in movers.items():
                Lanes.load(builder, waiting[q], builder.sub(z, INDEX(cz))).store(starts[q], z)
        ends = (INDEX(0), builder.sub(nz, INDEX(1)))
        for q, cz in movers.items():
            enters, leaves = ends[::cz]
            wrapped = builder.load(builder.gep(waiting[q], [leaves]))
            builder.store(wrapped, builder.gep(starts[q], [enters]))

        return context.make_tuple(builder, signature.return_type, [builder.load(c) for c in counts])

    result = types.UniTuple(types.int64, 3)
    return result(variant, memory, stride, planes, rows, nz, constants, scratch), emit
