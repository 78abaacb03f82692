"""Pauli channels, the interface of a noise model, and the loading of presets and plug-ins."""

from typing import TYPE_CHECKING, Any

from ftqlbm.noise.channel import PauliChannel
from ftqlbm.noise.conformance import check_noise_model
from ftqlbm.noise.loading import load_noise
from ftqlbm.noise.model import Burst, NoiseModel, Operation, Qubit

if TYPE_CHECKING:
    from ftqlbm.noise.cirq_model import CirqNoise

__all__ = [
    "Burst",
    "CirqNoise",
    "NoiseModel",
    "Operation",
    "PauliChannel",
    "Qubit",
    "check_noise_model",
    "load_noise",
]


def __getattr__(name: str) -> Any:
    if name == "CirqNoise":  # Workers never need Cirq, which is slow to import.
        from ftqlbm.noise.cirq_model import CirqNoise

        return CirqNoise
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
