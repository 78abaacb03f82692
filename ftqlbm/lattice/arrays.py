"""Checks on the arrays that the analyses take."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ftqlbm.common.errors import InputError, brief


def real_array(
    values: ArrayLike, what: str, *, last: int | None = None, finite: bool = True
) -> NDArray[np.float64]:
    """`values` as float64, with `last` entries along the last axis if that is given."""
    array = _array(values, what, "iuf", "real numbers", last).astype(np.float64, copy=False)
    if finite and not np.isfinite(array).all():
        raise InputError(f"{what} must be finite, but holds NaN or infinity.")
    return array


def whole_array(
    values: ArrayLike, what: str, low: int, high: int, *, last: int | None = None
) -> NDArray[np.int64]:
    """`values` as one or more whole numbers from `low` to `high`."""
    wanted = f"whole numbers from {low:,} to {high:,}"
    array = _array(values, what, "iu", wanted, last)
    if not array.size or array.min() < low or array.max() > high:
        raise InputError(f"{what} must hold {wanted}, not {brief(values)}.")
    return array.astype(np.int64, copy=False)


def _array(values: ArrayLike, what: str, kinds: str, wanted: str, last: int | None) -> NDArray:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"the rows of {what} must all have the same length.") from None
    if array.dtype.kind not in kinds:
        raise InputError(f"{what} must hold {wanted}, not {brief(values)}.")
    if last is not None and array.shape[-1:] != (last,):
        raise InputError(f"{what} must be shaped (..., {last}), not {array.shape}.")
    return array
