"""Write fields for ParaView."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ftqlbm.common.errors import InputError
from ftqlbm.common.files import replacing


def write_vtk(path: str | Path, fields: Mapping[str, NDArray[np.float64]]) -> None:
    """Write scalars, shaped (nx, ny, nz), and vectors, (3, nx, ny, nz), as a legacy .vtk file."""
    shapes = {np.shape(field)[-3:] for field in fields.values()}
    for name, field in fields.items():
        if np.ndim(field) < 3 or np.shape(field)[:-3] not in ((), (3,)):
            raise InputError(f"{name} must be shaped (nx, ny, nz) or (3, nx, ny, nz).")
        if not (name.isascii() and name.isidentifier()):
            raise InputError(f"a VTK field's name must be one plain word, not {name!r}.")
    if len(shapes) != 1:
        raise InputError("a VTK file needs one or more fields, all on the same box.")
    nx, ny, nz = shapes.pop()
    with replacing(Path(path)) as scratch, scratch.open("wb") as file:
        file.write(
            "# vtk DataFile Version 3.0\nftqlbm flow\nBINARY\nDATASET STRUCTURED_POINTS\n"
            f"DIMENSIONS {nx} {ny} {nz}\nORIGIN 0 0 0\nSPACING 1 1 1\n"
            f"POINT_DATA {nx * ny * nz}\n".encode()
        )
        for name, field in fields.items():
            scalar = f"SCALARS {name} double 1\nLOOKUP_TABLE default\n"
            file.write((scalar if np.ndim(field) == 3 else f"VECTORS {name} double\n").encode())
            # The format is big-endian, with the component fastest, then x.
            file.write(np.ascontiguousarray(np.transpose(field), dtype=">f8").data)
            file.write(b"\n")
