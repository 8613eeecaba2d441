"""The Stanford diagram: error against protection level, counted so that runs can be summed."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from fusion.numerics.arrays import Floats, Ints

EDGES_M = np.logspace(-2, 4, 6 * 25 + 1)
"""Of the bins on both axes. A value beyond them counts in the outermost bin."""


@dataclass(frozen=True, slots=True)
class Stanford:
    """Counts for one axis and one alert limit. Add diagrams with ``+`` or ``sum``."""

    limit_m: float
    counts: Ints
    """By bin of level, then of error."""
    regions: Counter[str]
    """Exact counts: ``nominal``, ``misleading`` (level < error <= limit), ``hazardous``,
    ``unavailable`` (level > limit), ``unavailable_misleading`` and ``no_level``."""

    def __add__(self, other: "Stanford") -> "Stanford":
        if other.limit_m != self.limit_m:
            raise ValueError(f"the alert limits differ: {self.limit_m} and {other.limit_m} m")
        return Stanford(self.limit_m, self.counts + other.counts, self.regions + other.regions)

    def __radd__(self, other: int) -> "Stanford":
        return self if other == 0 else NotImplemented


def stanford(error_m: Floats, level_m: Floats, limit_m: float) -> Stanford:
    """Count the rows whose error is known."""
    known = np.isfinite(error_m)
    bounded = known & np.isfinite(level_m)
    error_m, level_m = error_m[bounded], level_m[bounded]
    usable, beyond = level_m <= limit_m, error_m > level_m
    regions = {
        "nominal": usable & ~beyond,
        "misleading": usable & beyond & (error_m <= limit_m),
        "hazardous": usable & (error_m > limit_m),
        "unavailable": ~usable & ~beyond,
        "unavailable_misleading": ~usable & beyond,
        "no_level": known & ~bounded,
    }
    bins = len(EDGES_M) - 1
    level_bin, error_bin = (np.searchsorted(EDGES_M[1:-1], each) for each in (level_m, error_m))
    counts = np.bincount(level_bin * bins + error_bin, minlength=bins * bins).reshape(bins, bins)
    totals = Counter({name: int(rows.sum()) for name, rows in regions.items()})
    return Stanford(limit_m, counts, totals)
