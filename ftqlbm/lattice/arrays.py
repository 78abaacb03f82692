"""Array helpers that the analyses share."""

from collections.abc import Iterable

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


def row_numbers(columns: Iterable[NDArray[np.int64]]) -> NDArray[np.int64]:
    """Number the different rows of a table from 0 up. Sorting whole rows is many times slower.

    >>> row_numbers([np.array([5, 2, 5]), np.array([-1, 7, -1])]).tolist()
    [1, 0, 1]
    """
    keys, span = np.zeros(1, dtype=np.int64), 1
    for column in columns:
        column = column - column.min()
        if span * (int(column.max()) + 1) >= 2**63:
            keys, column = _ranks(keys), _ranks(column)
            span = int(keys.max()) + 1
        radix = int(column.max()) + 1
        keys, span = keys * radix + column, span * radix
    return _ranks(keys)


def _ranks(values: NDArray[np.int64]) -> NDArray[np.int64]:
    return np.unique(values, return_inverse=True)[1]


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
