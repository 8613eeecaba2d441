"""The axes of several weather files taken together, and the part of each that a flight needs."""

import numpy as np

from fusion.numerics.arrays import Floats, Ints

TOLERANCE_DEG = 2e-3  # GRIB 1 holds thousandths of a degree.


def joined(axes: list[Floats]) -> Floats:
    """Give the distinct coordinates, ascending."""
    values = np.unique(np.concatenate(axes))
    return values[np.diff(values, prepend=-np.inf) > TOLERANCE_DEG]


def joined_longitudes(axes: list[Floats]) -> Floats:
    """Give longitudes that ascend from the west edge. A whole circle ends where it began."""
    lon_deg = joined([(axis + 180 + TOLERANCE_DEG) % 360 - 180 - TOLERANCE_DEG for axis in axes])
    gaps_deg = np.diff(lon_deg, prepend=lon_deg[-1] - 360)
    if len(lon_deg) > 2 and np.ptp(gaps_deg) < TOLERANCE_DEG:
        return np.append(lon_deg, lon_deg[0] + 360)
    west = np.argmax(gaps_deg)
    return np.concatenate([lon_deg[west:], lon_deg[:west] + 360])


def around(axis: np.ndarray, low: float, high: float, reach: float) -> np.ndarray:
    """Give the nodes that enclose a range; none if it lies beyond the axis's reach."""
    if high < axis[0] - reach or low > axis[-1] + reach:
        return axis[:0]
    first = max(int(np.searchsorted(axis, low, "left")) - 1, 0)
    last = int(np.searchsorted(axis, high, "right"))
    return axis[max(min(first, len(axis) - 2), 0) : max(last, 1) + 1]


def around_longitudes(axis: Floats, west: float, east: float, reach: float) -> Floats:
    """As ``around``, for a range that runs east from ``west`` in either convention."""
    width = east - west if east >= west else (east - west) % 360
    if axis[-1] - axis[0] > 360 - TOLERANCE_DEG:
        west = axis[0] + (west - axis[0]) % 360
        circles = np.concatenate([axis[:-1] - 360, axis[:-1], axis + 360])
        return around(circles, west, west + width, 0.0)[: len(axis)]
    west = axis[0] + (west - axis[0]) % 360
    parts = [around(axis, start, start + width, reach) for start in (west, west - 360)]
    return axis if all(map(len, parts)) else max(parts, key=len)


def matches(wanted_deg: Floats, held_deg: Floats) -> tuple[Ints, Ints]:
    """Pair equal angles: their places in ``wanted_deg`` and in ``held_deg``."""
    apart_deg = np.abs((wanted_deg[:, None] - held_deg + 180) % 360 - 180)
    found = np.flatnonzero(apart_deg.min(axis=1) <= TOLERANCE_DEG)
    return found, apart_deg.argmin(axis=1)[found]
