"""Fault-tolerance simulation for quantum lattice-Boltzmann algorithms."""

from ftqlbm.common.errors import InputError

__version__ = "0.1.0"
__all__ = ["InputError"]
