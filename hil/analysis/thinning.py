"""Fewer points for a plot, with every peak and gap still there."""

import numpy as np

from fusion.numerics.arrays import Floats, Ints

BUCKETS = 1500
_GAP_STEPS = 5.0
_SHORTEST_GAP_S = 2.0


def extremes(values: Floats, buckets: int = BUCKETS) -> Ints:
    """Give the places of both ends, and of the least, greatest and first NaN of each bucket."""
    count = len(values)
    if count <= 3 * buckets:
        return np.arange(count)
    width = -(-count // buckets)
    grid = np.pad(values, (0, -count % width), "edge").reshape(-1, width)
    unknown = np.isnan(grid)
    least = np.where(unknown, np.inf, grid).argmin(axis=1)
    # From the right, so that a level stretch keeps both its ends.
    greatest = width - 1 - np.where(unknown, -np.inf, grid)[:, ::-1].argmax(axis=1)
    first_unknown = np.where(unknown.any(axis=1), unknown.argmax(axis=1), least)
    places = np.array([least, greatest, first_unknown]) + width * np.arange(len(grid))
    return np.unique(np.r_[0, places.ravel().clip(max=count - 1), count - 1])


def gaps(t_s: Floats) -> Ints:
    """Give the place of each row that follows a silence."""
    steps_s = np.diff(t_s)
    usual_s = float(np.median(steps_s[:: len(steps_s) // 1000 + 1])) if len(steps_s) else 0.0
    return np.flatnonzero(steps_s > max(_GAP_STEPS * usual_s, _SHORTEST_GAP_S)) + 1


def thin(t_s: Floats, values: Floats, buckets: int = BUCKETS) -> tuple[Floats, Floats]:
    """Thin a series. A NaN breaks the line wherever the rows fall silent."""
    silences = gaps(t_s)
    t_s, values = np.insert(t_s, silences, t_s[silences]), np.insert(values, silences, np.nan)
    kept = extremes(values, buckets)
    return t_s[kept], values[kept]
