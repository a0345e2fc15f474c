"""Array types, and statistics that pass over NaN."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def known(values: Floats) -> Flags:
    flags: Flags = ~np.isnan(values)
    return flags


def or_zero(values: Floats) -> Floats:
    return np.where(np.isnan(values), 0.0, values)


def some(flags: Flags) -> Flags:
    """Whether each row has any."""
    return np.asarray(flags.any(axis=1))


def ratio(above: NDArray[Any], below: NDArray[Any]) -> Floats:
    """NaN where there is nothing to divide by."""
    quotient: Floats = above / np.where(below > 0, below, np.nan)
    return quotient


def median(values: Floats) -> Floats:
    """Along the last axis, or NaN. Many times faster than numpy's nanmedian."""
    ordered = np.sort(values.reshape(-1, values.shape[-1]))
    count, lanes = known(ordered).sum(axis=1), np.arange(len(ordered))
    middle: Floats = (ordered[lanes, (count - 1) // 2] + ordered[lanes, count // 2]) / 2
    return middle.reshape(values.shape[:-1])


def sorted_lanes(lanes: Floats) -> Floats:
    """Sorted along the first axis, with NaN last."""
    count = len(lanes)
    if lanes.size < 5 * count**3 + 400 or count > 8:
        return np.sort(lanes, axis=0)
    # numpy sorts one lane at a time, which is slow for many short ones.
    ordered = lanes.copy()
    for sweep in range(count):
        low, high = ordered[sweep % 2 : -1 : 2], ordered[sweep % 2 + 1 :: 2]
        low[:], high[:] = np.fmin(low, high), np.maximum(low, high)
    return ordered


def at_rank(ordered: Floats, rank: Ints) -> Floats:
    """Each lane's value at its own place on the first axis."""
    picked: Floats = ordered.take(
        np.maximum(rank, 0) * rank.size + np.arange(rank.size).reshape(rank.shape)
    )
    return picked


def earlier(values: Floats, columns: int = 1) -> Floats:
    """Each row as it was that many columns before."""
    shifted = np.full_like(values, np.nan)
    shifted[:, columns:] = values[:, :-columns]
    return shifted
