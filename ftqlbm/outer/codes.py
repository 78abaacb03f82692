"""The outer codes: their sizes, and where their qubits and checks sit."""

from dataclasses import dataclass
from typing import NamedTuple, Self

from ftqlbm.common.errors import InputError, choose, integer

KINDS = ("repetition", "phase-repetition", "surface")
MAX_DISTANCE = 99

#: Data qubits have odd coordinates, and checks even ones.
Site = tuple[int, int]

# The last two data qubits of a check lie across the logical operator that a fault on the check
# qubit could otherwise shorten. Logical X runs along y, and logical Z along x.
_ORDER = {
    "X": ((1, 1), (-1, 1), (1, -1), (-1, -1)),
    "Z": ((1, 1), (1, -1), (-1, 1), (-1, -1)),
}


class Check(NamedTuple):
    """A stabiliser: its qubit, its Pauli, and the data qubit that it meets in each CNOT layer."""

    site: Site
    basis: str
    data: tuple[Site | None, ...]


@dataclass(frozen=True)
class Code:
    """A repetition code against bit flips or against phase flips, or a rotated surface code.

    `distance_x` is the number of X errors in the shortest logical X, and likewise for Z.

    >>> code = Code("surface", distance_x=5, distance_z=3)
    >>> str(code), code.qubits
    ('surface dx=5 dz=3', 29)
    """

    kind: str
    distance_x: int
    distance_z: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "kind", choose(self.kind, KINDS, "code"))
        for name in ("distance_x", "distance_z"):
            value = integer(getattr(self, name), "a code's distance", 1, MAX_DISTANCE)
            object.__setattr__(self, name, value)
        unprotected = {"repetition": "distance_z", "phase-repetition": "distance_x"}.get(self.kind)
        if unprotected and getattr(self, unprotected) != 1:
            raise InputError(
                f"a {self.kind} code has {unprotected} = 1, not {getattr(self, unprotected)}. "
                "Use a surface code against both kinds of error."
            )

    @classmethod
    def of(cls, kind: str, distance: int) -> Self:
        """The code with this distance in each basis that it protects.

        >>> Code.of("repetition", 5)
        Code(kind='repetition', distance_x=5, distance_z=1)
        """
        kind = choose(kind, KINDS, "code")
        return cls(
            kind,
            distance_x=1 if kind == "phase-repetition" else distance,
            distance_z=1 if kind == "repetition" else distance,
        )

    @property
    def qubits(self) -> int:
        """Data and check qubits together."""
        return 2 * self.distance_x * self.distance_z - 1

    @property
    def distance(self) -> int:
        """The larger of the two distances."""
        return max(self.distance_x, self.distance_z)

    def __str__(self) -> str:
        if self.kind == "surface" and self.distance_x != self.distance_z:
            return f"surface dx={self.distance_x} dz={self.distance_z}"
        return f"{self.kind} d={self.distance}"

    def data(self) -> list[Site]:
        """The data qubits: `distance_x` rows of `distance_z`."""
        return [
            (2 * column + 1, 2 * row + 1)
            for row in range(self.distance_x)
            for column in range(self.distance_z)
        ]

    def checks(self) -> list[Check]:
        """The stabilisers. A surface code of one row or column is a repetition code."""
        rows, columns = self.distance_x, self.distance_z
        if columns == 1:
            return [
                Check((1, y), "Z", ((1, y - 1), (1, y + 1), None, None))
                for y in range(2, 2 * rows, 2)
            ]
        if rows == 1:
            return [
                Check((x, 1), "X", ((x - 1, 1), (x + 1, 1), None, None))
                for x in range(2, 2 * columns, 2)
            ]
        data, checks = set(self.data()), []
        for row in range(rows + 1):
            for column in range(columns + 1):
                basis, x, y = "X" if (row + column) % 2 else "Z", 2 * column, 2 * row
                if (0 < column < columns) if basis == "X" else (0 < row < rows):
                    near = [(x + dx, y + dy) for dx, dy in _ORDER[basis]]
                    met = tuple(site if site in data else None for site in near)
                    checks.append(Check((x, y), basis, met))
        return checks

    def logical(self, basis: str) -> list[Site]:
        """The data qubits of a shortest logical X or Z."""
        return [(x, y) for x, y in self.data() if (x if basis == "X" else y) == 1]
