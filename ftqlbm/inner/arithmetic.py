"""Adders that only ever read the populations. Registers list their lowest bit first."""

from collections.abc import Sequence
from dataclasses import dataclass

from ftqlbm.inner.builder import Builder, Qubit

Register = Sequence[Qubit]


@dataclass(frozen=True)
class Term:
    """The number ±2^shift · `register`."""

    register: Register
    shift: int = 0
    negative: bool = False

    def bit(self, column: int) -> list[Qubit]:
        """The qubit that stands in that column, or nothing."""
        index = column - self.shift
        return [self.register[index]] if 0 <= index < len(self.register) else []


def linear_terms(coefficients: Sequence[int], registers: Sequence[Register]) -> list[Term]:
    """The terms of Σ coefficient · register, positive ones first."""
    terms = [
        Term(register, shift, negative=coefficient < 0)
        for coefficient, register in zip(coefficients, registers, strict=True)
        for shift in range(abs(coefficient).bit_length())
        if abs(coefficient) >> shift & 1
    ]
    return sorted(terms, key=lambda term: term.negative)


def load_constant(builder: Builder, total: Register, constant: int) -> None:
    """Set a register of zeros to `constant`, in two's complement."""
    for column, qubit in enumerate(total):
        if constant >> column & 1:
            builder.flip(qubit)


def load_term(builder: Builder, total: Register, term: Term) -> None:
    """Set a register of zeros to a positive term."""
    for column, qubit in enumerate(total):
        for bit in term.bit(column):
            builder.flip(qubit, bit)


def accumulate(builder: Builder, sums: Sequence[tuple[Register, list[Term]]], style: str) -> None:
    """Add each list of terms to its register, in the "ripple" or the "shallow" style."""
    width = len(sums[0][0])
    if style == "ripple":
        sizes = [1] * len(sums)
        builder.reserve(2 * (width - 1))  # Two additions run at a time.
    else:
        sizes = _batch_sizes([len(terms) for _, terms in sums], width)
        builder.reserve(sum(sizes) * (width - 1))
    batches = [
        ((first + size / 2) / len(terms), total, terms[first : first + size])
        for (total, terms), size in zip(sums, sizes, strict=True)
        for first in range(0, len(terms), size)
    ]
    # Taking turns keeps the registers advancing together on the shared work qubits.
    for _, total, batch in sorted(batches, key=lambda entry: entry[0]):
        add(builder, total, batch)


def _batch_sizes(counts: Sequence[int], width: int) -> list[int]:
    """The longest sum takes two batches; the others the smallest batch that keeps up with it.

    One batch would nearly double the work qubits and save only a fifth of the depth.
    """

    def depth(count: int, size: int) -> int:
        return -(-count // size) * 2 * width + 9 * count

    longest = max(counts)
    allowed = depth(longest, -(-longest // 2))
    return [
        next(size for size in range(1, longest + 1) if depth(count, size) <= allowed)
        for count in counts
    ]


def add(builder: Builder, total: Register, terms: Sequence[Term]) -> None:
    """total += Σ terms, modulo 2^len(total).

    This is a carry-save array, with one row of carries per term. The carries are computed from
    the lowest column up and erased from the highest down, and in both sweeps the rows follow
    one another closely: the depth is about 2·width + 9·terms, not their product. One term
    gives a ripple-carry adder.

    With total bit a, term bit f and carry c, a work qubit holds the link x = c ⊕ f. Then the
    sum bit is a ⊕ x and the next carry is f ⊕ x·(a ⊕ f): one Toffoli, and f is only read.
    """
    top = len(total) - 1
    carries = [builder.borrow(top - term.shift) for term in terms]
    # No carry enters a term's lowest column, so there the link is the term's own bit.
    links = [
        dict(enumerate([term.register[0], *row], term.shift))
        for term, row in zip(terms, carries, strict=True)
    ]

    def offset(term: Term, column: int) -> list[Qubit]:
        return term.bit(column) if column > term.shift else []

    def toggle_linear_parts() -> None:
        for term, link in zip(terms, links, strict=True):
            for column in range(term.shift + 1, top + 1):
                for bit in term.bit(column):
                    builder.flip(link[column], bit)
            for column in range(term.shift + 1, top + 1):
                for bit in offset(term, column - 1):
                    builder.flip(link[column], bit)

    columns = [_Parity(builder, qubit) for qubit in total]
    rows = [
        [(term, link) for term, link in zip(terms, links, strict=True) if column in link]
        for column in range(top + 1)
    ]
    toggle_linear_parts()
    for column, a in enumerate(columns[:top]):
        for term, link in rows[column]:
            a.toggle(*offset(term, column))
            # A borrow is the carry of the inverted total.
            builder.flip(link[column + 1], a.read(inverted=term.negative), link[column])
            a.toggle(link[column], *offset(term, column))
        # Back to the old bit, since erasing the carries takes the same walk through the sums.
        a.toggle(*[link[column] for _, link in rows[column]])
    columns[top].toggle(*[link[top] for _, link in rows[top]])
    columns[top].read()
    for column, a in reversed(list(enumerate(columns[:top]))):
        for term, link in rows[column]:
            # x·(a ⊕ f) = x·¬(a ⊕ f ⊕ x). Adding x first frees it for the column below at once.
            a.toggle(link[column], *offset(term, column))
            builder.flip(link[column + 1], a.read(inverted=not term.negative), link[column])
            a.toggle(*offset(term, column))
        a.read()
    toggle_linear_parts()
    builder.release(qubit for row in carries for qubit in row)


class _Parity:
    """A qubit whose CNOTs and X gates wait until it is read, so that pairs of them cancel."""

    def __init__(self, builder: Builder, qubit: Qubit) -> None:
        self._builder = builder
        self._qubit = qubit
        self._waiting: list[Qubit] = []
        self._inverted = False

    def toggle(self, *controls: Qubit) -> None:
        for control in controls:
            if control in self._waiting:
                self._waiting.remove(control)
            else:
                self._waiting.append(control)

    def read(self, *, inverted: bool = False) -> Qubit:
        if inverted != self._inverted:
            self._builder.flip(self._qubit)
            self._inverted = inverted
        for control in self._waiting:
            self._builder.flip(self._qubit, control)
        self._waiting.clear()
        return self._qubit


def flip_if_all(builder: Builder, target: Qubit, controls: Sequence[Qubit]) -> None:
    """Flip `target` if every control is 1, by a tree of Toffolis that is then undone."""
    with builder.scratch(max(len(controls) - 2, 0)) as nodes:
        inputs = [*controls, *nodes]
        tree = [(node, inputs[2 * n], inputs[2 * n + 1]) for n, node in enumerate(nodes)]
        for gate in (*tree, (target, *inputs[2 * len(nodes) :]), *reversed(tree)):
            builder.flip(*gate)


def flip_if_equal(builder: Builder, target: Qubit, register: Register, value: int) -> None:
    """Flip `target` if `register` holds `value`, in two's complement."""
    load_constant(builder, register, ~value)
    flip_if_all(builder, target, register)
    load_constant(builder, register, ~value)
