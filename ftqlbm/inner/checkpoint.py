"""Assemble a step: reference, collision, window, residual, decode, recover, erase, measure."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ftqlbm.common.errors import InputError, brief, integer
from ftqlbm.inner.arithmetic import Register, accumulate, linear_terms, load_constant, load_term
from ftqlbm.inner.builder import Builder
from ftqlbm.inner.collision import append_collision, check_collision
from ftqlbm.inner.decoder import add_labelled_bit, decode, recover
from ftqlbm.inner.options import (
    MAX_BITS,
    CheckpointOptions,
    mass_shares,
    plain_change,
    stored_charges,
)
from ftqlbm.inner.step import Step
from ftqlbm.lattice import Lattice, get_lattice

if TYPE_CHECKING:
    import cirq

_PLAIN = CheckpointOptions()


def build_step(
    lattice: str | Lattice,
    bits: int,
    checkpoint: CheckpointOptions | None = _PLAIN,
    collision: cirq.AbstractCircuit | None = None,
) -> Step:
    """The circuit of one step at one site, with `bits` qubits for each population.

    With `checkpoint=None` it holds only the window. A `collision` must pass `check_collision`,
    and runs just before the window.

    >>> build_step("D2Q9", bits=4).costs().qubits["reference"]
    15
    """
    lattice = get_lattice(lattice)
    bits = integer(bits, "bits", 1, MAX_BITS)
    if not isinstance(checkpoint, CheckpointOptions | None):
        raise InputError(f"checkpoint must be CheckpointOptions or None, not {brief(checkpoint)}.")
    builder = Builder()
    populations = [
        builder.register(f"f{i}", bits, "population") for i in range(lattice.populations)
    ]

    references = _store_charges(builder, lattice, populations, checkpoint) if checkpoint else []
    collision_check = None
    if collision is not None:
        options = checkpoint or _PLAIN
        collision_check = check_collision(
            collision, lattice, bits, energy=options.energy, charge_change=options.charge_change
        )
        builder.begin("collision")
        append_collision(builder, collision, populations)
    builder.begin("window")
    reference = [qubit for charges in references for charge in charges for qubit in charge]
    builder.apply_to_each("window", [*(qubit for f in populations for qubit in f), *reference])
    if checkpoint:
        _check_and_correct(builder, lattice, populations, references, checkpoint)

    circuit, named = builder.to_cirq()
    used = circuit.all_qubits()
    return Step(
        lattice=lattice,
        bits=bits,
        checkpoint=checkpoint,
        circuit=circuit,
        roles={name: qubit.role for qubit, name in named.items() if name in used},
        populations=tuple(tuple(named[qubit] for qubit in f) for f in populations),
        stages=tuple(builder.stages),
        reference=tuple(named[qubit] for qubit in reference),
        collision_check=collision_check,
    )


def _store_charges(
    builder: Builder, lattice: Lattice, populations: Sequence[Register], options: CheckpointOptions
) -> list[list[Register]]:
    """For each extraction, registers that hold the charges expected after the window.

    Extractions share no register and no moment. Otherwise one fault could spoil both alike.
    """
    bits = len(populations[0])
    change = plain_change(lattice, bits, options)
    change = change + change[0] * mass_shares(lattice, options)
    rows = stored_charges(lattice, options).tolist()
    references = []
    for name in ("charge", "repeat")[: options.extractions]:
        builder.begin("reference")
        sums = []
        for k, (row, constant) in enumerate(zip(rows, change.tolist(), strict=True)):
            total: Register = builder.register(f"{name}{k}", bits + 1, "reference")
            terms = linear_terms(row, populations)
            if constant:
                load_constant(builder, total, constant)
            else:
                load_term(builder, total, terms.pop(0))
            sums.append((total, terms))
        accumulate(builder, sums, options.arithmetic)
        references.append([total for total, _ in sums])
    return references


def _check_and_correct(
    builder: Builder,
    lattice: Lattice,
    populations: Sequence[Register],
    references: Sequence[Sequence[Register]],
    options: CheckpointOptions,
) -> None:
    """Everything after the window."""
    matrix = stored_charges(lattice, options)
    terms = [linear_terms(row, populations) for row in (-matrix).tolist()]
    for charges in references:
        # Subtracting in place also erases the reference, which depends on the data.
        builder.begin("residual")
        accumulate(builder, list(zip(charges, terms, strict=True)), options.arithmetic)

    builder.begin("decode")
    syndrome = decode(builder, references, populations, matrix, options)
    builder.apply_to_each("decoded", syndrome.qubits)

    builder.begin("recover")
    recover(builder, populations, syndrome)
    if options.erase_sign and not options.check_sign:  # Checking the sign has erased it.
        builder.begin("erase")
        sign = references[0][0][-1]
        add_labelled_bit(builder, sign, populations, syndrome.population, syndrome.bit)

    builder.begin("measure")
    builder.apply_to_each("measure", syndrome.qubits)
    ancillas = [qubit for qubit in builder.qubits if qubit.role != "population" and qubit.busy]
    builder.apply_to_each("reset", ancillas)
