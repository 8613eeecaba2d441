"""The approach service types: what each asks of an epoch's corrected ranges."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fusion.augmentation.gbas.air_monitors import Monitors
from fusion.augmentation.gbas.air_ranges import CORRECTED
from fusion.augmentation.gbas.air_solution import Fit, fit
from fusion.augmentation.gbas.levels import ALONG, LATERAL, VERTICAL
from fusion.augmentation.gbas.reference_receiver import (
    DIVERGENCE_FREE,
    IONOSPHERE_FREE,
    LONG,
    SHORT,
    Stream,
)
from fusion.numerics.arrays import Bools, Floats, Records
from fusion.settings import GbasSettings

_MOST_CORRECTION_M = 200.0
_NOT_APART_M = np.zeros(4)


class Gast(NamedTuple):
    """A service type."""

    state: str
    title: str
    guidance: Stream
    """Gives the position and the weights."""
    bounded: Stream
    """Gives the variances of the levels."""


GAST_C = Gast("gast_c", "GAST C", LONG, LONG)
GAST_D = Gast("gast_d", "GAST D", SHORT, LONG)
GAST_F = Gast("gast_f", "GAST F", DIVERGENCE_FREE, DIVERGENCE_FREE)
GAST_F_FREE = Gast("gast_f_ionosphere_free", "GAST F", IONOSPHERE_FREE, IONOSPHERE_FREE)


class Solved(NamedTuple):
    """A position that has passed its service's tests."""

    fit: Fit
    apart_m: Floats
    """The solution of 30 s less that of 100 s, by the rows of a projection."""


def ladder(settings: GbasSettings) -> tuple[Gast, ...]:
    """Give the selected service, and after it those to fall back to."""
    every = GAST_F, GAST_F_FREE, GAST_D, GAST_C
    first = {"C": GAST_C, "D": GAST_D, "F": GAST_F}[settings.service]
    if first is GAST_F and settings.dual_frequency == "ionosphere_free":
        first = GAST_F_FREE
    return every[every.index(first) :]


class Solver:
    """Each method gives a result, or what it waits for."""

    def __init__(self, settings: GbasSettings, monitors: Monitors, glide_path_rad: float) -> None:
        self._settings, self._monitors, self._glide_path_rad = settings, monitors, glide_path_rad

    def solve(self, gast: Gast, streams: Mapping[Stream, Records], seen: Records) -> Solved | str:
        monitors, rows, bounded = self._monitors, streams[gast.guidance], streams[gast.bounded]
        if gast is GAST_F and monitors.sees_gradient:
            return "a quiet ionosphere"
        barred = monitors.faulty if gast is GAST_F_FREE else monitors.held
        allowed = ~barred[rows["sat"]] & (bounded["state"] == CORRECTED)
        solved = monitors.consistent(bounded, allowed, self._glide_path_rad)
        if solved and rows is not bounded:  # The quieter ranges of 100 s show a bias sooner.
            solved = monitors.consistent(rows, solved.used, self._glide_path_rad)
        if solved is None:
            return "ranges that agree with each other"
        if solved.redundancy < 0 or math.isnan(solved.misfit):
            bands = "" if gast.bounded is LONG else " with L5 or E5a"
            return f"more than {solved.satellites} corrected satellites{bands}"
        if gast is GAST_C:
            return Solved(solved, self._known_lag_m(solved, streams))
        if not monitors.has_cleared(solved, seen):
            return "a redundant satellite, to test those that are new"
        return self._guarded(solved, rows, bounded)

    def _known_lag_m(self, solved: Fit, streams: Mapping[Stream, Records]) -> Floats:
        """A fall to GAST C does not make untrue what DSIGMA has seen."""
        short = streams.get(SHORT)
        if short is None or (short["state"][solved.used] != CORRECTED).any():
            return _NOT_APART_M
        apart_m = solved.gains @ short["residual_m"] - solved.step_m
        return apart_m if self._dsigma_m(apart_m) > self._settings.dsigma_limit_m else _NOT_APART_M

    def _guarded(self, solved: Fit, rows: Records, bounded: Records) -> Solved | str:
        """Screen the geometry; then DSIGMA, which may leave one satellite out; then the size."""
        limit_m, screened = self._settings.dsigma_limit_m, self._screened(solved, rows)
        if screened is None:
            return "a geometry in which no satellite weighs too much"
        apart_m = _NOT_APART_M
        if rows is not bounded:
            differences_m = rows["residual_m"] - bounded["residual_m"]
            apart_m = screened.gains @ differences_m
            if self._dsigma_m(apart_m) > limit_m:
                fits = [
                    self._screened(self._without(screened.used, row, rows), rows)
                    for row in screened.used.nonzero()[0].tolist()
                ]
                sizes_m = [
                    self._dsigma_m(each.gains @ differences_m) if each else math.inf
                    for each in fits
                ]
                screened = fits[int(np.argmin(sizes_m))]
                if screened is None or min(sizes_m) > limit_m:
                    return f"solutions of 30 s and 100 s within {limit_m:g} m (DSIGMA)"
                apart_m = screened.gains @ differences_m
        shift_m = screened.gains @ rows["correction_m"]
        if math.hypot(shift_m[ALONG], shift_m[LATERAL]) > _MOST_CORRECTION_M:
            return f"corrections that move the position by under {_MOST_CORRECTION_M:g} m"
        return Solved(screened, apart_m)

    def _screened(self, solved: Fit, rows: Records) -> Fit | None:
        settings = self._settings
        while solved.redundancy >= 0 and not math.isnan(solved.misfit):
            gains = abs(solved.gains[VERTICAL])
            second, first = sorted(gains.tolist())[-2:]
            if first <= settings.max_gain and first + second <= settings.max_gain_pair:
                return solved
            solved = self._without(solved.used, int(gains.argmax()), rows)
        return None

    def _without(self, used: Bools, row: int, rows: Records) -> Fit:
        return fit(rows, used & (np.arange(len(rows)) != row), self._glide_path_rad)

    @staticmethod
    def _dsigma_m(apart_m: Floats) -> float:
        return float(max(abs(apart_m[VERTICAL]), abs(apart_m[LATERAL])))
