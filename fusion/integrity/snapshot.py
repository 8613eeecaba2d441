"""The snapshot monitor: tests each epoch's ranges, with a memory of what it has excluded."""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from fusion.baro.height import BARO, BaroHeight, source_name
from fusion.earth.time import to_ns
from fusion.earth.vectors import Vector, norm, take
from fusion.earth.wgs84 import moved
from fusion.events import EventLog
from fusion.gnss.error_model import B_NOM, P_CONST, P_SAT, lasting_support
from fusion.gnss.front_end import FrontEnd
from fusion.gnss.ranges import USED
from fusion.gnss.signals import SYSTEM_STRIDE
from fusion.integrity.araim import Evaluator, Problem, Result, exclusion_share, find_exclusion
from fusion.integrity.constellations import (
    GPS,
    WATCHED_PRIOR,
    Dispute,
    GpsWatch,
    has_rival,
    is_watchable,
)
from fusion.numerics.arrays import Bools, Floats, Ints, Records
from fusion.numerics.compiled import kernel
from fusion.operations import Operation
from fusion.solution import Integrity, Reason, Severity, Use

_LINEAR_M = 200.0  # further from the assumed position than this, the ranges are modelled afresh
_FORGET_NS = to_ns(600.0)
_READMIT_RATIO = 0.9  # under 1, so that a satellite at the threshold does not come and go


class Fix(NamedTuple):
    """One epoch's antenna position and its integrity."""

    llh: Vector
    result: Result
    integrity: Integrity
    reason: Reason
    test_ratio: float
    """Before this epoch's exclusion."""
    residual_m: Floats
    """For each of the epoch's ranges; NaN where it was not usable."""
    excluded: tuple[str, ...]

    @property
    def consistent(self) -> bool:
        return self.result.solved and self.result.test_ratio <= 1.0

    @property
    def bounded(self) -> bool:
        return self.integrity <= Integrity.EXCEEDED

    def widened(self, across_m: float, down_m: float, operation: Operation) -> "Fix":
        """Allow for an error that shifts all the ranges together, and so no test can see."""
        if not self.bounded:
            return self
        hpl_m, vpl_m = self.result.hpl_m + across_m, self.result.vpl_m + down_m
        inside = hpl_m <= operation.hal_m and vpl_m <= operation.val_m
        result = self.result._replace(hpl_m=hpl_m, vpl_m=vpl_m)
        return self._replace(
            result=result, integrity=Integrity.OK if inside else Integrity.EXCEEDED
        )

    def without_levels(self) -> "Fix":
        if not self.bounded:
            return self
        result = self.result._replace(hpl_m=math.inf, vpl_m=math.inf, emt_m=math.inf)
        return self._replace(
            result=result, integrity=Integrity.UNAVAILABLE, reason=Reason.UNMONITORED_RISK
        )


@dataclass(slots=True)
class _Suspect:
    failed_ns: int
    seen_ns: int


class SnapshotMonitor:
    """A satellite stays excluded until it has agreed with the others for ``readmit_s``."""

    def __init__(
        self,
        front_end: FrontEnd,
        operation: Operation,
        readmit_s: float,
        log: EventLog,
        evaluator: Evaluator,
        watches_gps: bool = False,
    ) -> None:
        self._front_end, self._operation, self._log = front_end, operation, log
        self._evaluator = evaluator
        self._readmit_ns = to_ns(readmit_s)
        self._support = lasting_support(front_end.model.support, operation.prior_factor())
        self._constellation_prior = priors = self._support[:, P_CONST].copy()
        if watches_gps and is_watchable(priors[GPS], operation.budget):
            self._evaluator = GpsWatch(evaluator, operation, priors[GPS])
            priors[GPS] = WATCHED_PRIOR
        self.dispute = Dispute(readmit_s)
        self._suspects: dict[int, _Suspect] = {}
        self._alerting = False

    def solve(
        self, ranges: Records, llh: Vector, vel_n: Vector, t_ns: int, baro: BaroHeight | None = None
    ) -> Fix:
        """Solve, test and bound from an assumed antenna state; mark the excluded in ``ranges``.

        The ranges are left as observed from ``llh``. The result does not depend on that guess.
        """
        self._front_end.observe(ranges, llh, vel_n, t_ns)
        work = ranges
        for _ in range(6):
            rows, sats, residual_m, arrays = _linearise(work, self._support)
            problem = Problem(*arrays, self._constellation_prior)
            if baro is not None:
                problem, sats = (
                    _with_baro(problem, baro, self._operation.prior_factor()),
                    np.append(sats, BARO),
                )
                residual_m = np.append(residual_m, baro.height_m - llh[2])
            problem = self._pose(problem, residual_m, work, rows, t_ns)
            kept, result, test_ratio = self._decide(problem, residual_m, sats, t_ns)
            llh, step_m, remainder_m = _solution(
                llh, result.correction_m, problem.geometry, residual_m, rows, len(ranges)
            )
            if not step_m > _LINEAR_M:
                break
            work = work.copy()
            self._front_end.observe(work, llh, vel_n, t_ns)
        else:
            result = result._replace(test_ratio=math.inf)

        excluded: tuple[str, ...] = ()
        if self._suspects or test_ratio > 1.0:
            excluded = self._remember(problem, residual_m, sats.tolist(), kept, test_ratio, t_ns)
            ranges["use"][rows[~kept[: len(rows)]]] = Use.EXCLUDED
        integrity, reason = self._judge(problem, kept, result, t_ns)
        return Fix(llh, result, integrity, reason, test_ratio, remainder_m, excluded)

    def _pose(
        self, problem: Problem, residual_m: Floats, ranges: Records, rows: Ints, t_ns: int
    ) -> Problem:
        """Let a monitor with a memory add to the problem that ``ranges[rows]`` have given."""
        return problem

    def _find_exclusion(self, problem: Problem, residual_m: Floats, start: Bools) -> Bools | None:
        budget = self._operation.budget
        return find_exclusion(problem, residual_m, start, budget, 1.0, self._evaluator)

    def _evaluate(self, problem: Problem, residual_m: Floats, kept: Bools) -> Result:
        share = exclusion_share(problem, kept)
        return self._evaluator(problem, residual_m, kept, self._operation.budget, share)

    def _decide(
        self, problem: Problem, residual_m: Floats, sats: Ints, t_ns: int
    ) -> tuple[Bools, Result, float]:
        """Choose the rows to keep; also give the test ratio before any new exclusion."""
        kept = np.array([sat not in self._suspects for sat in sats.tolist()], np.bool_)
        result = self._evaluate(problem, residual_m, kept)
        test_ratio = result.test_ratio
        if test_ratio > 1.0:
            # If nothing more will do, an earlier exclusion may have been of the wrong satellite.
            for start in (kept,) if kept.all() else (kept, np.ones_like(kept)):
                found = self._find_exclusion(problem, residual_m, start)
                if found is None:
                    continue
                left = self._evaluate(problem, residual_m, found)
                if has_rival(problem, found, left, partial(self._evaluate, problem, residual_m)):
                    self.open_dispute(t_ns)
                    break
                return found, left, test_ratio
        return kept, result, test_ratio

    def _remember(
        self,
        problem: Problem,
        residual_m: Floats,
        sats: list[int],
        kept: Bools,
        test_ratio: float,
        t_ns: int,
    ) -> tuple[str, ...]:
        """Note new exclusions, and readmit from the next epoch on what has recovered."""
        all_agree = not kept.all() and self._agree(problem, residual_m, np.ones_like(kept))
        for row, sat in enumerate(sats):
            suspect = self._suspects.get(sat)
            if suspect is None:
                if not kept[row]:
                    self.exclude(sat, test_ratio, t_ns)
                continue
            suspect.seen_ns = t_ns
            if not (kept[row] or all_agree or self._agrees_alone(problem, residual_m, kept, row)):
                suspect.failed_ns = t_ns
            elif kept[row] or t_ns - suspect.failed_ns >= self._readmit_ns:
                del self._suspects[sat]
                name = source_name(sat)
                message = f"{name} agrees with the other measurements again and is readmitted"
                self._log.tell(t_ns, "readmission", Severity.INFO, message, source=name)
        for sat, suspect in list(self._suspects.items()):
            if suspect.seen_ns != t_ns:
                suspect.failed_ns = t_ns
                if t_ns - suspect.seen_ns > _FORGET_NS:
                    del self._suspects[sat]
        return tuple(source_name(sat) for sat, used in zip(sats, kept, strict=True) if not used)

    def exclude(self, sat: int, test_ratio: float, t_ns: int) -> None:
        """Keep a source out from now on; another monitor may ask for that too."""
        self._suspects[sat] = _Suspect(t_ns, t_ns)
        self._log.counters["exclusions"] += 1
        name = source_name(sat)
        message = f"{name} is excluded: it disagrees with the other measurements"
        self._log.tell(
            t_ns, "exclusion", Severity.WARNING, message, source=name, test_ratio=test_ratio
        )

    def open_dispute(self, t_ns: int) -> None:
        """Alert that two constellations disagree; another monitor may ask for that too."""
        if not self.dispute:
            self._log.counters["alerts"] += 1
            message = (
                "two constellations disagree and nothing says which is wrong, so neither is "
                "excluded: one is faulty or spoofed; do not rely on the position"
            )
            self._log.tell(t_ns, "alert", Severity.WARNING, message, sources="constellations")
        self.dispute.open(t_ns)

    def _agree(self, problem: Problem, residual_m: Floats, rows: Bools) -> bool:
        result = self._evaluate(problem, residual_m, rows)
        return result.modes > 0 and result.test_ratio <= _READMIT_RATIO

    def _agrees_alone(self, problem: Problem, residual_m: Floats, kept: Bools, row: int) -> bool:
        """A range that has a clock to itself always fits, which proves nothing."""
        clock = problem.geometry[row, 3:]
        shares_clock = not clock.any() or bool((problem.geometry[kept, 3:] @ clock).any())
        with_it = kept.copy()
        with_it[row] = True
        return shares_clock and not with_it.all() and self._agree(problem, residual_m, with_it)

    def _judge(
        self, problem: Problem, kept: Bools, result: Result, t_ns: int
    ) -> tuple[Integrity, Reason]:
        if self.dispute:
            if not self.dispute.is_settled_by(problem, kept, result, t_ns):
                return Integrity.ALERT, Reason.SOURCES_DISAGREE
            message = "the alert is over: the constellations agree again"
            self._log.tell(t_ns, "alert_cleared", Severity.INFO, message)
        alerting = result.test_ratio > 1.0
        if alerting and not self._alerting:
            self._log.counters["alerts"] += 1
            message = "the ranges disagree and no exclusion cures it: do not rely on the position"
            self._log.tell(t_ns, "alert", Severity.WARNING, message)
        self._alerting = alerting
        if alerting:
            return Integrity.ALERT, Reason.FAULT_NOT_EXCLUDED
        if not math.isfinite(result.hpl_m + result.vpl_m):
            rows, unknowns = problem.geometry.shape
            few = not result.solved or rows <= unknowns
            return (
                Integrity.UNAVAILABLE,
                Reason.TOO_FEW_SATELLITES if few else Reason.UNMONITORED_RISK,
            )
        inside = result.hpl_m <= self._operation.hal_m and result.vpl_m <= self._operation.val_m
        return Integrity.OK if inside else Integrity.EXCEEDED, Reason.NONE


def _with_baro(problem: Problem, baro: BaroHeight, prior_factor: float) -> Problem:
    """Add a row that sees height alone, with no clock and no constellation."""
    row = -np.eye(1, problem.geometry.shape[1], 2)
    return Problem(
        np.concatenate([problem.geometry, row]),
        np.append(problem.variance_integrity_m2, baro.integrity_m2),
        np.append(problem.variance_accuracy_m2, baro.accuracy_m2),
        np.append(problem.bias_m, baro.bias_m),
        np.append(problem.prior, 1.0 - (1.0 - baro.prior) ** prior_factor),
        np.append(problem.constellation, -1),
        problem.constellation_prior,
    )


@kernel
def _solution(
    llh: Vector, correction_m: Floats, geometry: Floats, residual_m: Floats, rows: Ints, count: int
) -> tuple[Vector, float, Floats]:
    """Give the position, its distance from ``llh``, and what is left of ``count`` residuals."""
    remainder_m, step_n = np.full(count, np.nan), take(correction_m, 0)
    for i in range(len(rows)):
        remainder_m[rows[i]] = residual_m[i]
        for a in range(len(correction_m)):
            remainder_m[rows[i]] -= geometry[i, a] * correction_m[a]
    nowhere = math.nan, math.nan, math.nan
    return nowhere if math.isnan(step_n[0]) else moved(llh, step_n), norm(step_n), remainder_m


@kernel
def _linearise(
    ranges: Records, support: Floats
) -> tuple[Ints, Ints, Floats, tuple[Floats, Floats, Floats, Floats, Floats, Ints]]:
    """Give the used rows, their satellites and residuals, and their ``Problem``'s first fields."""
    rows, clock = np.empty(len(ranges), np.int64), np.empty(len(ranges), np.int64)
    count = clocks = 0
    for row in range(len(ranges)):
        if ranges[row]["use"] == USED:
            rows[count], clock[count] = row, clocks
            for earlier in range(count):
                if ranges[rows[earlier]]["group"] == ranges[row]["group"]:
                    clock[count] = clock[earlier]
            clocks += clock[count] == clocks
            count += 1
    geometry, system = np.zeros((count, 3 + max(clocks, 1))), np.empty(count, np.int64)
    residual_m, integrity_m2, accuracy_m2 = np.empty(count), np.empty(count), np.empty(count)
    bias_m, prior, sats = np.empty(count), np.empty(count), np.empty(count, np.int64)
    for i in range(count):
        out, sats[i] = ranges[rows[i]], ranges[rows[i]]["sat"]
        for axis in range(3):
            geometry[i, axis] = -out["toward_n"][axis]
        geometry[i, 3 + clock[i]] = 1.0
        residual_m[i], system[i] = out["residual_m"], out["sat"] // SYSTEM_STRIDE
        integrity_m2[i], accuracy_m2[i] = out["integrity_m2"], out["accuracy_m2"]
        bias_m[i], prior[i] = support[system[i], B_NOM], support[system[i], P_SAT]
    arrays = geometry, integrity_m2, accuracy_m2, bias_m, prior, system
    return rows[:count], sats, residual_m, arrays
