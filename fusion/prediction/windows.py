"""When to take off: one route flown from many starting times."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fusion.integrity.adjustment import limits_of
from fusion.numerics.arrays import Bools, Floats, Ints, Records, aligned_dtype
from fusion.operations import Operation
from fusion.prediction.levels import FIGURES
from fusion.prediction.route import Route
from fusion.prediction.route_sky import RoutePredictor

START_DTYPE = aligned_dtype(
    t_ns=np.int64,
    available_percent=np.float64,
    worst_over_limit=np.float64,
    satellites=np.int64,
    **dict.fromkeys(FIGURES, np.float64),
)
"""One flight's fewest satellites and largest figures, all shadowed."""


@dataclass(frozen=True, slots=True)
class Window:
    """Neighbouring starts from which the whole route is available, as ``START_DTYPE`` rows."""

    starts: Records

    @property
    def best(self) -> Records:
        """The start with the most margin."""
        return self.starts[self.starts["worst_over_limit"].argmin()]


def over_limit(levels: Records, operation: Operation) -> Floats:
    """Give each row's largest ratio of a figure to its limit; infinite without a level."""
    ratio = np.where(np.isfinite(levels["hpl_m"]), 0.0, np.inf)
    for name, limit_m in zip(FIGURES, limits_of(operation), strict=True):
        if np.isfinite(limit_m):
            ratio = np.fmax(ratio, levels[name] / limit_m)
    return ratio


def scan(
    predictor: RoutePredictor,
    route: Route,
    starts_ns: Ints,
    on_progress: Callable[[], None] = lambda: None,
) -> Records:
    """Give a ``START_DTYPE`` row for each start."""
    starts = np.zeros(len(starts_ns), START_DTYPE)
    for n, start_ns in enumerate(starts_ns.tolist()):
        view = predictor.view(route.starting_at(start_ns))
        levels = predictor.levels(view)
        starts[n] = (
            start_ns,
            100.0 * levels["available"].mean(),
            over_limit(levels, predictor.predictor.operation).max(),
            levels["satellites"].min(),
            *(levels[name].max() for name in FIGURES),
        )
        on_progress()
    return starts


def runs(chosen: Bools) -> list[slice]:
    """Give each stretch of true values."""
    edges = np.flatnonzero(np.diff(np.r_[False, chosen, False])).tolist()
    return [slice(*pair) for pair in zip(edges[::2], edges[1::2], strict=True)]


def windows(starts: Records) -> list[Window]:
    """Give the longest first, since it best survives a delay; then the one with most margin."""
    found = [Window(starts[run]) for run in runs(starts["available_percent"] == 100.0)]
    return sorted(found, key=lambda each: (-len(each.starts), float(each.best["worst_over_limit"])))
