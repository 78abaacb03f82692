"""Read and check a user's own velocity field."""

import warnings
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ftqlbm.common.errors import InputError
from ftqlbm.flow.limits import check_shape, check_speed

_HOW = "Save real numbers shaped (3, nx, ny, nz) with numpy.save."


def read_velocity(path: Path) -> NDArray[np.float64]:
    """The field in a .npy file. Its shape is checked before its values are read."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is not a file. Give the path of a .npy file.")
        with path.open("rb") as file:
            magic = file.read(6)
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}). Check the path.") from None
    if magic != b"\x93NUMPY":
        kind = "a .npz or zip archive, not" if magic.startswith(b"PK") else "not"
        raise InputError(f"{path}: this is {kind} a .npy file. {_HOW}")
    try:
        with warnings.catch_warnings(action="ignore"):
            stored = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # NumPy's header parser fails in many ways on a damaged file.
        raise InputError(
            f"{path}: it is cut short, damaged or holds Python objects ({error}). {_HOW}"
        ) from None
    return checked_velocity(stored, str(path))


def checked_velocity(field: object, what: str) -> NDArray[np.float64]:
    """A read-only float64 copy of `field`, if a flow can start from it."""
    try:
        given = np.asarray(field)
    except ValueError:
        raise InputError(f"{what}: this is not an array shaped (3, nx, ny, nz).") from None
    if given.dtype.kind not in "fiu":
        raise InputError(f"{what}: the velocity must be real numbers, not {given.dtype}.")
    if given.ndim != 4 or given.shape[0] != 3:
        last = given.ndim == 4 and given.shape[-1] == 3
        hint = " Put the components first: numpy.moveaxis(u, -1, 0)." if last else ""
        raise InputError(
            f"{what}: the velocity must be shaped (3, nx, ny, nz), not {given.shape}.{hint}"
        )
    check_shape(given.shape[1:], f"{what}: the box")
    velocity = np.array(given, dtype=np.float64, order="C")
    if not np.isfinite(velocity).all():
        index = np.unravel_index(np.argmin(np.isfinite(velocity)), velocity.shape)
        raise InputError(
            f"{what}: the velocity at {[int(i) for i in index]} is {velocity[index]}. Every value "
            "must be finite."
        )
    with np.errstate(over="ignore"):
        check_speed(np.hypot.reduce(velocity, axis=0).max(), f"{what}: the highest speed is")
    velocity.flags.writeable = False
    return velocity
