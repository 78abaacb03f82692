"""Split a patch's faults into those that one sector feels and those that it cannot."""

import numpy as np

from ftqlbm.noise.faults import FaultTable
from ftqlbm.outer.patch import Patch
from ftqlbm.outer.symptoms import symptoms_of

_CODES = np.arange(64)


def can_split(patch: Patch) -> bool:
    """Whether each sector is decoded alone, and each mechanism is one Pauli channel."""
    table = patch.table
    return patch.decoder.is_plain_matching and bool((table.last - table.first == 1).all())


def split(patch: Patch, sector: int) -> tuple[FaultTable, FaultTable]:
    """The Paulis with an edge in `sector`, and the others at their odds when those do not fire."""
    table, symptoms = patch.table, symptoms_of(patch.memory)
    tick, qubits, channel = (c[table.first] for c in (table.tick, table.qubits, table.channel))
    in_sector = np.r_[symptoms.sector == sector, False][symptoms.edge]
    felt = in_sector[tick[:, None], qubits] & (qubits >= 0)[..., None]
    # The bits of a Pauli's code that the sector feels at each place.
    mask = felt.reshape(-1, 6) @ (1 << np.arange(6))
    kinds, index = np.unique(np.c_[channel, table.probability, mask], axis=0, return_inverse=True)

    shares = np.zeros((len(table.term_start) - 1, len(_CODES)))
    owner = np.repeat(np.arange(len(shares)), np.diff(table.term_start))
    shares[owner, table.term_code] = table.term_share
    vectors = shares[kinds[:, 0].astype(int)] * kinds[:, 1:2]
    inside = vectors * (kinds[:, 2:].astype(int) & _CODES > 0)
    room = 1 - inside.sum(axis=1, keepdims=True)
    outside = np.divide(vectors - inside, room, out=np.zeros_like(vectors), where=room > 0)

    def placed(part: np.ndarray) -> FaultTable:
        return FaultTable.of_channels(
            part, layer=table.layer, tick=tick, qubits=qubits, index=index.ravel()
        )

    return placed(inside), placed(outside)
