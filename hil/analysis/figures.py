"""Errors and integrity as figures. docs/analysis.md defines each."""

import math
from enum import IntEnum

import msgspec
import numpy as np

from fusion.earth.time import NS_PER_S, to_week
from fusion.numerics.arrays import Bools, Floats, Ints, Records
from fusion.operations import OPERATIONS
from fusion.solution import Integrity, Mode
from hil.analysis.comparison import Comparison

_SILENCE_S = 2.0


class AlertLimits(msgspec.Struct, frozen=True):
    """A limit that the operation does not set is infinite."""

    operation: str
    hal_m: float
    val_m: float

    @classmethod
    def of(cls, operation: str) -> "AlertLimits":
        limits = OPERATIONS[operation]  # type: ignore[index]
        return cls(operation, limits.hal_m, limits.val_m)


LPV200 = AlertLimits.of("lpv200")


class Spread(msgspec.Struct, frozen=True):
    """The size of one quantity over the rows that have it."""

    rms: float
    median: float
    p95: float
    max: float
    rows: int


class Score(msgspec.Struct, frozen=True):
    """A figure that the data cannot give is ``None``."""

    rows: int
    compared_rows: int
    compared_percent: float
    start_tow_s: float
    duration_s: float
    horizontal_m: Spread | None
    vertical_m: Spread | None
    velocity_mps: Spread | None
    roll_deg: Spread | None
    pitch_deg: Spread | None
    yaw_deg: Spread | None
    mean_error_m: dict[str, float]
    offset_removed: bool
    error_over_sigma: dict[str, float | None]
    alert_limits: AlertLimits
    hpl_m: Spread | None
    vpl_m: Spread | None
    level_percent: float
    availability_percent: float
    bounded_rows: int
    misleading_rows: int | None
    hazardous_rows: int | None
    worst_error_over_level: float | None
    longest_misleading_s: float | None
    time_to_alert_s: float | None
    mode_rows: dict[str, int]
    integrity_rows: dict[str, int]
    notes: tuple[str, ...]


def summarise(errors: Comparison, limits: AlertLimits = LPV200) -> Score:
    rows, compared = errors.rows, errors.compared
    t_ns, hpl_m, vpl_m = rows["t_ns"], rows["hpl_m"], rows["vpl_m"]
    horizontal_m, vertical_m = errors.horizontal_m, errors.vertical_m
    has_level = np.isfinite(hpl_m) | np.isfinite(vpl_m)
    available = _available(rows, limits)
    misleading = (horizontal_m > hpl_m) | (vertical_m > vpl_m)
    hazardous = available & ((horizontal_m > limits.hal_m) | (vertical_m > limits.val_m))
    # Without a level to test, a count of zero would pass a check that was never made.
    tested = bool((has_level & compared).any())
    with np.errstate(divide="ignore", invalid="ignore"):
        over_level = np.fmax(horizontal_m / hpl_m, vertical_m / vpl_m)
    offset_n_m = errors.removed_offset_n_m
    mean_n_m = np.nanmean(errors.position_n_m, axis=0) if offset_n_m is None else offset_n_m
    roll, pitch, yaw = map(spread, np.degrees(errors.euler_rad).T)
    misleading_s = _longest_s(t_ns, misleading, compared | ~has_level)
    return Score(
        rows=len(rows),
        compared_rows=int(compared.sum()),
        compared_percent=100.0 * float(compared.mean()),
        start_tow_s=to_week(t_ns[0])[1],
        duration_s=int(t_ns[-1] - t_ns[0]) / NS_PER_S,
        horizontal_m=spread(horizontal_m),
        vertical_m=spread(vertical_m),
        velocity_mps=spread(np.linalg.norm(errors.velocity_n_mps, axis=1)),
        roll_deg=roll,
        pitch_deg=pitch,
        yaw_deg=yaw,
        mean_error_m=dict(zip(("north", "east", "down"), mean_n_m.tolist(), strict=True)),
        offset_removed=offset_n_m is not None,
        error_over_sigma=_error_over_sigma(errors),
        alert_limits=limits,
        hpl_m=spread(hpl_m),
        vpl_m=spread(vpl_m),
        level_percent=100.0 * float(has_level.mean()),
        availability_percent=availability_percent(rows, limits),
        bounded_rows=int((has_level & compared).sum()),
        misleading_rows=int(misleading.sum()) if tested else None,
        hazardous_rows=int(hazardous.sum()) if tested else None,
        worst_error_over_level=float(np.nanmax(over_level)) if tested else None,
        longest_misleading_s=misleading_s if tested else None,
        time_to_alert_s=_longest_s(t_ns, hazardous, compared | ~available) if tested else None,
        mode_rows=_tally(rows["mode"], Mode),
        integrity_rows=_tally(rows["integrity"], Integrity),
        notes=errors.solution.notes + _cautions(errors),
    )


def availability_percent(rows: Records, limits: AlertLimits) -> float:
    return 100.0 * float(_available(rows, limits).mean())


def _available(rows: Records, limits: AlertLimits) -> Bools:
    vertical = (rows["vpl_m"] <= limits.val_m) | math.isinf(limits.val_m)
    return (rows["hpl_m"] <= limits.hal_m) & vertical


def spread(values: Floats) -> Spread | None:
    sizes = np.abs(values[np.isfinite(values)])
    if not len(sizes):
        return None
    median, p95 = np.percentile(sizes, [50, 95]).tolist()
    return Spread(math.sqrt(np.mean(sizes**2)), median, p95, float(sizes.max()), len(sizes))


def _error_over_sigma(errors: Comparison) -> dict[str, float | None]:
    groups = (
        ("position", ("north", "east", "down"), errors.position_n_m, "sigma_pos_n_m"),
        ("velocity", ("vel_n", "vel_e", "vel_d"), errors.velocity_n_mps, "sigma_vel_n_mps"),
        ("attitude", ("roll", "pitch", "yaw"), errors.euler_rad, "sigma_euler_rad"),
    )
    ratios = {}
    for group, axes, error, field in groups:
        sigma = errors.rows[field]
        squares = (error / np.where(sigma > 0.0, sigma, np.nan)) ** 2
        for name, values in zip((group, *axes), (squares, *squares.T), strict=True):
            known = values[np.isfinite(values)]
            ratios[name] = math.sqrt(known.mean()) if len(known) else None
    return ratios


def _longest_s(t_ns: Ints, wrong: Bools, decided: Bools) -> float:
    """Give the longest time from a wrong row to the next that is known to be right."""
    t_ns, last_ns, wrong = t_ns[decided], t_ns[-1], wrong[decided]
    changes = np.flatnonzero(np.diff(np.r_[False, wrong, False]))
    times_ns = np.r_[t_ns, last_ns][changes]
    return int((times_ns[1::2] - times_ns[::2]).max(initial=0)) / NS_PER_S


def _tally(codes: Ints, kind: type[IntEnum]) -> dict[str, int]:
    return {member.name.lower(): int(np.count_nonzero(codes == member)) for member in kind}


def _cautions(errors: Comparison) -> tuple[str, ...]:
    notes = []
    if errors.removed_offset_n_m is not None:
        notes.append("The mean error was removed, so these figures do not test the levels.")
    steps_s = np.diff(errors.rows["t_ns"]) / NS_PER_S
    if len(steps_s):
        silent_s = steps_s[steps_s > max(_SILENCE_S, 2.5 * float(np.median(steps_s)))].sum()
        if silent_s:
            notes.append(
                f"Gaps between the rows total {silent_s:.1f} s; no percentage counts them."
            )
    return tuple(notes)
