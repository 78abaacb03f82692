"""Velocity sets, their charges and moments, and what a conservation check can see."""

from ftqlbm.lattice.moments import MomentBasis, moment_basis
from ftqlbm.lattice.velocities import Lattice, charge_matrix, get_lattice
from ftqlbm.lattice.visibility import split_by_visibility

__all__ = [
    "Lattice",
    "MomentBasis",
    "charge_matrix",
    "get_lattice",
    "moment_basis",
    "split_by_visibility",
]
