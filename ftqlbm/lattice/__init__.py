"""Velocity sets, their charges and moments, and what a conservation check can see."""

from ftqlbm.lattice.aliases import Aliases, bit_flip_aliases, shift_aliases
from ftqlbm.lattice.codes import CodeCheck, check_fixed_charge_code, check_reference_code
from ftqlbm.lattice.moments import MomentBasis, moment_basis
from ftqlbm.lattice.syndromes import (
    DecodedShift,
    charge_projectors,
    decode_shift,
    smallest_invisible_fault,
)
from ftqlbm.lattice.velocities import Lattice, charge_matrix, get_lattice
from ftqlbm.lattice.visibility import (
    Visibility,
    VisibilityCurves,
    collision_factors,
    split_by_visibility,
    visibility_curves,
    visibility_orders,
)

__all__ = [
    "Aliases",
    "CodeCheck",
    "DecodedShift",
    "Lattice",
    "MomentBasis",
    "Visibility",
    "VisibilityCurves",
    "bit_flip_aliases",
    "charge_matrix",
    "charge_projectors",
    "check_fixed_charge_code",
    "check_reference_code",
    "collision_factors",
    "decode_shift",
    "get_lattice",
    "moment_basis",
    "shift_aliases",
    "smallest_invisible_fault",
    "split_by_visibility",
    "visibility_curves",
    "visibility_orders",
]
