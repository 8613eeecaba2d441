"""A reference at other instants than its own."""

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from fusion.earth.time import NS_PER_S, to_ns
from fusion.numerics.arrays import Bools, Floats, Ints

SAME_INSTANT_NS = 1_000_000
"""Stamps this close are one instant: RTKLIB rounds to the millisecond."""
_GAP_STEPS = 2.5
_LONGEST_GAP_S = 2.0


def usual_gap_s(t_ns: Ints) -> float:
    """Give the longest gap to bridge by default: one missing row, and 2 s at most."""
    steps_ns = np.diff(t_ns)
    steps_ns = steps_ns[steps_ns > 0]
    step_s = float(np.median(steps_ns)) / NS_PER_S if len(steps_ns) else 0.0
    return min(_GAP_STEPS * step_s, _LONGEST_GAP_S)


def interpolate(t_ns: Ints, values: Floats, usable: Bools, at_ns: Ints, max_gap_s: float) -> Floats:
    """Give ``values``, shape (rows, columns), at ``at_ns``; NaN where they are not known.

    They are known at a usable row, and between two adjacent ones within ``max_gap_s``. The curve
    is cubic: a chord between 1 Hz rows cuts 0.7 m off a turn banked at 30 degrees.
    """
    out = np.full((len(at_ns), values.shape[1]), np.nan)
    usable = usable & np.isfinite(values).all(axis=1)
    kept = np.flatnonzero(usable)
    if not len(kept):
        return out
    kept = kept[np.r_[True, np.diff(t_ns[kept]) > 0]]
    t_ns, values = t_ns[kept], values[kept]
    unbroken = np.diff(np.cumsum(~usable)[kept]) == 0
    linked = unbroken & (np.diff(t_ns) <= to_ns(max_gap_s) + SAME_INSTANT_NS)

    after = np.searchsorted(t_ns, at_ns)
    nearest_ns = np.minimum(
        np.abs(t_ns[np.minimum(after, len(t_ns) - 1)] - at_ns),
        np.abs(at_ns - t_ns[np.maximum(after - 1, 0)]),
    )
    known = np.r_[False, linked, False][after] | (nearest_ns <= SAME_INSTANT_NS)
    if len(t_ns) == 1:
        out[known] = values[0]
        return out
    t_s, at_s = (t_ns - t_ns[0]) / NS_PER_S, (at_ns[known] - t_ns[0]) / NS_PER_S
    out[known] = CubicHermiteSpline(t_s, values, _slopes(t_s, values, linked))(at_s)
    return out


def _slopes(t_s: Floats, values: Floats, linked: Bools) -> Floats:
    """Give each row the slope of a parabola through its neighbours, looking across no gap."""
    step_s = np.diff(t_s)[:, None]
    chord = np.diff(values, axis=0) / step_s
    slopes = np.zeros_like(values)
    slopes[1:-1] = (step_s[1:] * chord[:-1] + step_s[:-1] * chord[1:]) / (step_s[1:] + step_s[:-1])
    behind, ahead = np.r_[False, linked], np.r_[linked, False]
    inner = behind & ahead
    slopes[~inner] = 0.0
    first, last = np.flatnonzero(ahead & ~behind), np.flatnonzero(behind & ~ahead)
    for end, neighbour, link in ((first, first + 1, first), (last, last - 1, last - 1)):
        curved = 2.0 * chord[link] - slopes[neighbour]
        slopes[end] = np.where(inner[neighbour, None], curved, chord[link])
    return slopes


def interpolate_angle(
    t_ns: Ints, angle_rad: Floats, usable: Bools, at_ns: Ints, max_gap_s: float
) -> Floats:
    """Interpolate one angle the short way round. The result is not wrapped."""
    unwrapped, given = angle_rad.copy(), np.isfinite(angle_rad)
    unwrapped[given] = np.unwrap(angle_rad[given])
    return interpolate(t_ns, unwrapped[:, None], usable, at_ns, max_gap_s)[:, 0]
