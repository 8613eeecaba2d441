"""The batch monitor: the snapshot monitor's exclusions, on a sliding window of code and carrier."""

import math

import numpy as np

from fusion.baro.height import BaroHeight
from fusion.earth.vectors import Vector
from fusion.errors import InputError
from fusion.events import EventLog
from fusion.gnss.front_end import FrontEnd
from fusion.integrity.araim import MAX_EXCLUDED_ROWS, Problem, Result
from fusion.integrity.batch import Batch, evaluate, misfit, prepare
from fusion.integrity.batch_window import Window
from fusion.integrity.snapshot import Fix, SnapshotMonitor
from fusion.numerics.arrays import Bools, Floats, Ints, Records
from fusion.operations import FAULT_S, Budget
from fusion.settings import IntegritySettings
from fusion.tuning import Tuning


def check_window(settings: IntegritySettings) -> None:
    span_s, spacing_s = settings.batch_span_s, settings.batch_spacing_s
    if spacing_s > span_s:
        raise InputError(
            f"integrity.batch_spacing_s ({spacing_s:g}) leaves no past epoch within "
            f"integrity.batch_span_s ({span_s:g}); make the span at least the spacing"
        )


class BatchMonitor(SnapshotMonitor):
    """An excluded satellite is out at every epoch, and returns when its whole arc agrees."""

    def __init__(self, front_end: FrontEnd, tuning: Tuning, log: EventLog) -> None:
        profile, settings = tuning.profile, tuning.settings.integrity
        span_s, spacing_s = settings.batch_span_s, settings.batch_spacing_s
        check_window(settings)
        super().__init__(
            front_end, tuning.operation, profile.readmit_s, log, self._on_window, tuning.watches_gps
        )
        self._window = Window(front_end, span_s, spacing_s, profile.smoothing_s)
        self._local_prior = profile.local_fault_prior
        self._batch: Batch

    def solve(
        self, ranges: Records, llh: Vector, vel_n: Vector, t_ns: int, baro: BaroHeight | None = None
    ) -> Fix:
        fix = super().solve(ranges, llh, vel_n, t_ns, baro)
        if fix.consistent:
            self._window.keep(ranges, fix.llh, t_ns)
        return fix

    def _pose(
        self, problem: Problem, residual_m: Floats, ranges: Records, rows: Ints, t_ns: int
    ) -> Problem:
        """Make the window ready. A fault that has ended within it counts, so the priors rise."""
        arcs, arc_residual_m = self._window.arcs(problem, residual_m, ranges, rows, t_ns)
        self._batch = prepare(arcs, arc_residual_m)
        past = arcs.seen[:, : len(arcs.time_s) - 1].sum(axis=1)
        if not past.any():
            return problem
        longer = 1.0 - arcs.time_s[0] / FAULT_S
        sound = (1.0 - problem.prior) ** longer * (1.0 - self._local_prior) ** past
        return problem._replace(
            prior=np.where(past > 0, 1.0 - sound, problem.prior),
            constellation_prior=1.0 - (1.0 - problem.constellation_prior) ** longer,
        )

    def _on_window(
        self, problem: Problem, _residual_m: Floats, kept: Bools, budget: Budget, share: float
    ) -> Result:
        return evaluate(problem, self._batch, kept, budget, share)

    def _find_exclusion(self, problem: Problem, residual_m: Floats, start: Bools) -> Bools | None:
        """Also drop the worst arcs in turn: the present ranges cannot point at a past fault."""
        found = super()._find_exclusion(problem, residual_m, start)
        bounded = found is not None and self._evaluate(problem, residual_m, found).vpl_m < math.inf
        fewest = np.count_nonzero(found) if found is not None and bounded else 0
        kept, all_but_one = start, ~np.eye(len(start), dtype=np.bool_)
        for _ in range(MAX_EXCLUDED_ROWS):
            candidates = kept & all_but_one[kept & (problem.prior > 0.0)]
            if len(candidates) == 0 or np.count_nonzero(kept) <= fewest:
                break
            kept = min(candidates, key=lambda each: misfit(self._batch, each))
            result = self._evaluate(problem, residual_m, kept)
            if result.modes > 0 and result.test_ratio <= 1.0:
                return kept if found is None or result.vpl_m < math.inf else found
        return found
