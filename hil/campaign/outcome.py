"""One run, and the figures that are kept of it."""

import math
from collections import Counter
from typing import TypeAlias

import msgspec
import numpy as np

from fusion.earth.time import NS_PER_S
from fusion.errors import InputError
from fusion.numerics.arrays import Bools, Records
from fusion.operations import resolve_operation
from fusion.solution import Integrity, Severity
from hil.analysis.comparison import Comparison
from hil.analysis.figures import AlertLimits, summarise
from hil.analysis.stanford import EDGES_M, Stanford, stanford
from hil.campaign import targets
from hil.campaign.maps import Mapped, MapRun
from hil.campaign.plan import Run
from hil.config import time_offsets_ns
from hil.simulator.faults import Fault, Injector, kinds
from hil.sinks import Collector

AnyRun: TypeAlias = Run | MapRun


class Figures(msgspec.Struct, kw_only=True):
    """The columns of the results table; docs/campaigns.md defines each."""

    faulty: str = ""
    rows: int | None = None
    bounded_rows: int | None = None
    misleading_rows: int | None = None
    hazardous_rows: int | None = None
    worst_error_over_level: float | None = None
    level_percent: float | None = None
    availability_percent: float | None = None
    horizontal_p95_m: float | None = None
    horizontal_max_m: float | None = None
    vertical_p95_m: float | None = None
    vertical_max_m: float | None = None
    hpl_median_m: float | None = None
    vpl_median_m: float | None = None
    fault_free_epochs: int | None = None
    false_alerts: int | None = None
    wrong_exclusions: int | None = None
    time_to_detection_s: float | None = None
    time_to_exclusion_s: float | None = None
    time_to_second_exclusion_s: float | None = None
    excluded: str = ""
    idle_faults: int | None = None
    error: str = ""
    alert_percent: float | None = None
    time_to_withdrawal_s: float | None = None
    time_to_recovery_s: float | None = None


class Diagram(msgspec.Struct):
    """A Stanford diagram without its empty bins. JSON has no infinity, so no limit is ``None``."""

    limit_m: float | None
    bins: list[int]
    counts: list[int]
    regions: dict[str, int]

    @classmethod
    def of(cls, whole: Stanford) -> "Diagram":
        bins = np.flatnonzero(whole.counts)
        limit_m = whole.limit_m if math.isfinite(whole.limit_m) else None
        return cls(limit_m, bins.tolist(), whole.counts.flat[bins].tolist(), dict(whole.regions))

    def whole(self) -> Stanford:
        counts = np.zeros((len(EDGES_M) - 1,) * 2, np.int64)
        counts.flat[self.bins] = self.counts
        return Stanford(self.limit_m or math.inf, counts, Counter(self.regions))


class Outcome(msgspec.Struct):
    """What is kept of the run with this key."""

    key: str
    figures: Figures
    diagrams: dict[str, Diagram] = {}
    mapped: Mapped | None = None
    stop: str = ""
    """The error at which a replay would have stopped, where a live node goes on."""


def failure(run: AnyRun, why: str) -> Outcome:
    return Outcome(run.key, Figures(error=" ".join(why.split())))


def execute(run: AnyRun) -> Outcome:
    """Make a run. Whatever stops it becomes its ``error``, so that the others go on."""
    try:
        if isinstance(run, MapRun):
            return Outcome(run.key, Figures(), mapped=run.make())
        return _execute(run)
    except InputError as error:
        return failure(run, str(error))
    except Exception as error:
        return failure(run, f"{type(error).__name__}: {error}")


def _execute(run: Run) -> Outcome:
    data = run.source.load()
    settings = data.settings
    faults = targets.aimed(run.faults, data, run.source.seed, run.satellite)
    injector = Injector(faults, data.start_ns, run.source.seed)
    injector.offsets_ns = time_offsets_ns(settings)
    stream, idle = run.source.with_faults(data, faults, injector)
    out = run.source.navigate(settings, stream)
    rows = out.rows
    if not len(rows):
        raise InputError("the navigator gave no solution")

    errors, operation = run.source.errors(rows), resolve_operation(settings.integrity)
    limits = AlertLimits(settings.integrity.operation, operation.hal_m, operation.val_m)
    score = summarise(errors, limits)
    assert score.horizontal_m and score.vertical_m
    named = (fault.satellite for fault in faults if isinstance(fault, kinds.OnSatellites))
    figures = Figures(
        faulty=" ".join(dict.fromkeys(" ".join(named).split())),
        rows=score.rows,
        bounded_rows=score.bounded_rows,
        misleading_rows=score.misleading_rows,
        hazardous_rows=score.hazardous_rows,
        worst_error_over_level=score.worst_error_over_level,
        level_percent=score.level_percent,
        availability_percent=score.availability_percent,
        horizontal_p95_m=score.horizontal_m.p95,
        horizontal_max_m=score.horizontal_m.max,
        vertical_p95_m=score.vertical_m.p95,
        vertical_max_m=score.vertical_m.max,
        hpl_median_m=score.hpl_m.median if score.hpl_m else None,
        vpl_median_m=score.vpl_m.median if score.vpl_m else None,
        idle_faults=len(idle()),
        alert_percent=100.0 * score.integrity_rows["alert"] / score.rows,
        time_to_withdrawal_s=time_to_withdrawal_s(errors) if score.bounded_rows else None,
    )
    stop = next((event.message for event in out.events if event.severity is Severity.ERROR), "")
    # With a fault, the navigator may rightly suspect the rig, and the rows still count.
    if all(isinstance(fault, kinds.ImuRepeats) for fault in faults):
        figures.error = stop
    add_alerts(figures, out, rows, faults, data.start_ns)
    diagrams = {
        "Horizontal": stanford(errors.horizontal_m, errors.rows["hpl_m"], limits.hal_m),
        "Vertical": stanford(errors.vertical_m, errors.rows["vpl_m"], limits.val_m),
    }
    sparse = {axis: Diagram.of(each) for axis, each in diagrams.items()}
    return Outcome(run.key, figures, sparse, stop=stop)


def time_to_withdrawal_s(errors: Comparison) -> float:
    """Give the longest time from a misleading row past the last one before levels are withdrawn.

    A level that saws above and below the error so counts for all the time that it does.
    """
    rows = errors.rows
    wrong = np.flatnonzero(
        (errors.horizontal_m > rows["hpl_m"]) | (errors.vertical_m > rows["vpl_m"])
    )
    spell = np.cumsum(~_has_level(rows))[wrong]
    began_ns = rows["t_ns"][wrong[np.searchsorted(spell, spell)]]
    next_ns = rows["t_ns"][np.minimum(wrong + 1, len(rows) - 1)]
    return int((next_ns - began_ns).max(initial=0)) / NS_PER_S


def _has_level(rows: Records) -> Bools:
    return np.isfinite(rows["hpl_m"]) | np.isfinite(rows["vpl_m"])


def add_alerts(
    figures: Figures, out: Collector, rows: Records, faults: list[Fault], start_ns: int
) -> None:
    """Set a run's exclusions and alerts against the timeline of its faults."""

    def since_start_s(t_ns: int) -> float:
        # Faults follow the receiver's clock, which may be some milliseconds from GPS time.
        return round((t_ns - start_ns) / NS_PER_S, 2)

    exclusions = [
        (since_start_s(event.t_ns or 0), source)
        for event in out.events
        if event.kind == "exclusion"
        for source in str(event.details["source"]).split()
    ]
    alerting = rows["integrity"] == Integrity.ALERT
    raised_ns = rows["t_ns"][alerting & ~np.r_[False, alerting[:-1]]].tolist()
    alarms_s = {*map(since_start_s, raised_ns), *(t_s for t_s, _ in exclusions)}
    harmful = [fault for fault in faults if not isinstance(fault, kinds.Harmless)]
    onset_s = min((fault.start_s for fault in harmful), default=math.inf)

    figures.excluded = " ".join(dict.fromkeys(source for _, source in exclusions))
    figures.fault_free_epochs = sum(since_start_s(each.t_ns) < onset_s for each in out.reports)
    figures.false_alerts = sum(t_s < onset_s for t_s in alarms_s)
    figures.time_to_detection_s = min((t - onset_s for t in alarms_s if t >= onset_s), default=None)
    excludable = sorted(filter(targets.is_excludable, faults), key=lambda fault: fault.start_s)
    caught = [
        [(t_s, name) for t_s, name in exclusions if t_s >= f.start_s and targets.spoils(f, name)]
        for f in excludable
    ]
    figures.wrong_exclusions = sum(
        each[0] >= onset_s and not any(each in right for right in caught) for each in exclusions
    )
    delays_s = [
        right[0][0] - fault.start_s if right else None
        for fault, right in zip(excludable, caught, strict=True)
    ]
    figures.time_to_exclusion_s, figures.time_to_second_exclusion_s = [*delays_s, None, None][:2]
    has_level = _has_level(rows)
    if figures.time_to_exclusion_s is not None and has_level[-1]:
        back_ns = rows["t_ns"][np.flatnonzero(np.r_[True, ~has_level])[-1]]
        figures.time_to_recovery_s = max(since_start_s(int(back_ns)) - caught[0][0][0], 0.0)
