"""Run a noisy Cirq circuit that permutes basis states, exactly and at any width."""

from ftqlbm.common.intervals import Estimate
from ftqlbm.engine.rates import Rates
from ftqlbm.engine.simulation import simulate

__all__ = ["Estimate", "Rates", "simulate"]
