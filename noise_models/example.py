"""Two worked noise models. Copy this file beside a study and name one of them there:

    noise = "example.py:Transmons"
    noise = "example.py:Readout"

Check it first with ftqlbm.noise.check_noise_model("example.py:Transmons").
"""

import cirq

from ftqlbm.noise import NoiseModel, Operation, PauliChannel


class Transmons(NoiseModel):
    """An invented device: dephasing when idle, ZZ crosstalk in CNOTs, and costly Toffolis."""

    # Sentences given here appear beside every result.
    assumptions = ("A Toffoli fails six times as often as a CNOT.",)

    def __init__(self, p: float) -> None:
        self.p = p

    def channel(self, operation: Operation) -> PauliChannel | None:
        p = self.p
        match operation.name:
            case "idle":
                # The populations sit in better memory than the rest, patches included.
                is_memory = operation.qubits[0].role == "population"
                return PauliChannel.biased(p / 100 if is_memory else p / 10, bias=10)
            case "cx" | "cz":
                return PauliChannel({"ZZ": p / 2, "IX": p / 4, "XI": p / 4})
            case "ccx" | "ccz":
                return PauliChannel.depolarizing(6 * p, qubits=3)
            case "measure" | "reset":
                return PauliChannel({"X": p})
        return None


class Readout(cirq.NoiseModel):
    """The Cirq way: depolarise in the window, and flip each qubit before it is measured."""

    def __init__(self, p: float) -> None:
        self.memory, self.flip = cirq.depolarize(p), cirq.bit_flip(p)

    def noisy_operation(self, operation: cirq.Operation) -> cirq.OP_TREE:
        if "window" in operation.tags:
            return [operation, self.memory.on_each(operation.qubits)]
        if cirq.is_measurement(operation):
            return [self.flip.on_each(operation.qubits), operation]
        return operation
