"""What the navigator says of an epoch, and of its own state."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from fusion import solution
from fusion.earth.time import describe
from fusion.events import EventLog
from fusion.filter.estimate import Estimate
from fusion.gnss.ephemeris_store import EphemerisStore
from fusion.gnss.ranges import SUPPORTED_SYSTEMS, USED
from fusion.gnss.signals import SYSTEM_STRIDE, System
from fusion.integrity.levels import Levels
from fusion.integrity.snapshot import Fix
from fusion.numerics.arrays import Bools, Floats, Records
from fusion.numerics.compiled import kernel
from fusion.solution import Integrity, IntegrityReport, Mode, Reason, ServiceReport, Severity, Use
from fusion.state.layout import ACCEL_BIAS, BARO_BIAS, CLOCK, DRIFT, GYRO_BIAS, TIME_OFFSET


def integrity_report(
    t_ns: int,
    ranges: Records,
    fix: Fix | None,
    ratio: Floats | None = None,
    bank: Levels | None = None,
    service: ServiceReport | None = None,
) -> IntegrityReport:
    """``ratio`` holds the filter's tests of the ranges, and then of the rates."""
    nan = math.nan
    satellites = np.zeros(len(ranges), solution.SATELLITE_DTYPE)
    ratio = np.full(2 * len(ranges), nan) if ratio is None else ratio
    _describe(
        satellites, ranges, ratio, np.full(len(ranges), nan) if fix is None else fix.residual_m
    )
    if fix is None:
        state = Integrity.UNAVAILABLE, Reason.TOO_FEW_SATELLITES
        return IntegrityReport(t_ns, *state, (nan,) * 3, nan, nan, nan, nan, nan, 0, (), satellites)
    result = fix.result
    levels = (result.hpl_m, result.vpl_m, result.emt_m) if fix.bounded else (nan, nan, nan)
    return IntegrityReport(
        t_ns,
        fix.integrity,
        fix.reason,
        fix.llh,
        *levels,
        result.sigma_accuracy_m if result.solved else nan,
        fix.test_ratio if math.isfinite(fix.test_ratio) and result.modes else nan,
        result.modes,
        fix.excluded,
        satellites,
        bank.test_ratio if bank and math.isfinite(bank.test_ratio) else nan,
        bank.modes if bank else 0,
        service,
    )


@kernel
def _describe(satellites: Records, ranges: Records, ratio: Floats, residual_m: Floats) -> None:
    for row in range(len(ranges)):
        out, source = satellites[row], ranges[row]
        out["sat"], out["use"], out["cn0_dbhz"] = source["sat"], source["use"], source["cn0_dbhz"]
        out["elevation_rad"], out["azimuth_rad"] = source["elevation_rad"], source["azimuth_rad"]
        out["sigma_m"], out["residual_m"] = np.sqrt(source["integrity_m2"]), residual_m[row]
        out["range_test_ratio"], out["rate_test_ratio"] = ratio[row], ratio[len(ranges) + row]


def mode_events(rows: Records, mode: Mode | None, log: EventLog) -> Mode | None:
    """Tell of each change from ``mode``, and give the last. A run can only turn to coasting."""
    modes = rows["mode"].tolist()
    for new in () if modes[0] == modes[-1] == mode else dict.fromkeys(modes):
        if new != mode:
            mode, t_ns = Mode(new), int(rows["t_ns"][modes.index(new)])
            severity = Severity.WARNING if mode is Mode.COASTING else Severity.INFO
            word = mode.name.lower()
            message = "GNSS is lost: coasting" if mode is Mode.COASTING else f"mode is {word}"
            log.tell(t_ns, "mode", severity, message, mode=word)
    return mode


def systems_status(ranges: Records, requested: Bools) -> dict[str, dict[str, Any]]:
    """Say for each constellation whether it was asked for, how much it is used, or why not."""
    status, by_system = {}, defaultdict[int, list[int]](list)
    for sat, use in zip(ranges["sat"].tolist(), ranges["use"].tolist(), strict=True):
        by_system[sat // SYSTEM_STRIDE].append(use)
    for system, is_requested in zip(System, requested.tolist(), strict=True):
        if not ((uses := by_system[system]) or is_requested):
            continue
        why = None
        if system not in SUPPORTED_SYSTEMS:
            why = "not_supported"
        elif USED not in uses:
            why = Use(max(uses, key=uses.count)).name.lower() if uses else "not_tracked"
        counts = {"tracked": len(uses), "used": uses.count(USED)}
        status[system.name.lower()] = {"requested": is_requested, **counts, "why": why}
    return status


def why_no_fix(epoch_ns: int | None, ranges: Records, ephemerides: EphemerisStore) -> str:
    """Say what became of the last epoch's satellites, and what the ephemerides cover."""
    if epoch_ns is None:
        return "No GNSS epoch has come."
    uses = np.bincount(ranges["use"], minlength=1)
    words = ", ".join(
        f"{count} {'usable' if use == USED else Use(use).name.lower().replace('_', ' ')}"
        for use, count in enumerate(uses.tolist())
        if count
    )
    text = f"The last epoch, {describe(epoch_ns)}, had these satellites: {words or 'none'}."
    span_ns = ephemerides.span_ns()
    if span_ns is None:
        return f"{text} No ephemeris has come: a receiver needs 30 s, or set gnss.navigation."
    return f"{text} The ephemerides are of {describe(span_ns[0])} to {describe(span_ns[1])}."


def biases_status(estimate: Estimate) -> dict[str, Any]:
    x = estimate.x
    return {
        "gyro_dps": np.degrees(x[GYRO_BIAS : GYRO_BIAS + 3]).tolist(),
        "accel_mps2": x[ACCEL_BIAS : ACCEL_BIAS + 3].tolist(),
        "baro_m": float(x[BARO_BIAS]),
        "time_offset_s": float(x[TIME_OFFSET]),
        "time_offset_sigma_s": estimate.sigma(TIME_OFFSET, 1),
        "clock_m": float(x[CLOCK]),
        "clock_drift_mps": float(x[DRIFT]),
    }
