"""What each satellite's recent C/N0 and code say of the threats to its signal."""

import math
from typing import NamedTuple

import numpy as np

from fusion.earth.vectors import Vector, dot, put, row, take
from fusion.flags import checks
from fusion.flags.checks import SCINTILLATION, echo_causes, shared_causes, signal_causes
from fusion.flags.path import antenna_axis_n
from fusion.flags.threats import antenna_gain_db, cn0_dbhz, jammed_cn0_dbhz
from fusion.gnss.ranges import USED
from fusion.numerics.arrays import Record, Records, aligned_dtype
from fusion.numerics.compiled import kernel
from fusion.numerics.statistics import median
from fusion.solution import Use

HISTORY_DTYPE = aligned_dtype(
    heard_ns=np.int64,
    used_ns=np.int64,
    masked_ns=np.int64,  # when it was last both missing and behind the airframe
    toward_n=(np.float64, (3,)),
    azimuth_rad=np.float64,
    elevation_rad=np.float64,
    integrity_m2=np.float64,
    accuracy_m2=np.float64,
    rate_mps=np.float64,
    cn0_dbhz=np.float64,
    sin_body=np.float64,  # of the elevation over the antenna's plane
    fast_dbhz=np.float64,  # C/N0 over two spans: their gap is its trend
    slow_dbhz=np.float64,
    usual_dbhz=np.float64,  # with the antenna's gain taken out
    flicker_db2=np.float64,
    samples=np.int64,
    arc=np.int64,
    offset_m=np.float64,  # the mean of code minus carrier
    echo_m=np.float64,  # and the departure from it
    causes=(np.int64, (2,)),  # at the last tested row: now, and in prospect
)
"""One satellite, as it was last heard."""

_REJECTED, _EXCLUDED, _WEAK = int(Use.REJECTED), int(Use.EXCLUDED), int(Use.WEAK_SIGNAL)
_FAST_S, _SLOW_S, _USUAL_S, _FLICKER_S, _OFFSET_S = 2.0, 6.0, 120.0, 10.0, 30.0
_LONGEST_GAP_S, _FLICKER_GAP_S = 60.0, 2.0
_LARGEST_FLICKER_DB = 8.0  # so that one step is no scintillation
_SHADOWED_DB = 3.0  # a deeper drop hardly teaches what is usual
_FEWEST_SAMPLES, _FEWEST_FOR_A_DROP = 10, 4
_NEPER_PER_DB = 0.1 * math.log(10.0)


class Place(NamedTuple):
    above_ground_m: float
    jamming_dbw: float


@kernel
def _gain(step_s: float, time_s: float) -> float:
    return 1.0 - math.exp(-step_s / time_s)


@kernel
def _sin_body(toward_n: Vector, axis_n: Vector) -> float:
    sine = dot(toward_n, axis_n)
    return -toward_n[2] if math.isnan(sine) else sine


@kernel
def hear(history: Records, ranges: Records, signals: Records, t_ns: int, axis_n: Vector) -> float:
    """Take an epoch with the antenna's axis; give the loss of C/N0 that its satellites share."""
    drops_db, count = np.empty(len(ranges)), 0
    for i in range(len(ranges)):
        out = ranges[i]
        past, use = history[out["sat"]], out["use"]
        if use in (USED, _REJECTED, _EXCLUDED):
            put(past["toward_n"], 0, take(out["toward_n"], 0))
            past["azimuth_rad"], past["elevation_rad"] = out["azimuth_rad"], out["elevation_rad"]
            past["integrity_m2"], past["accuracy_m2"] = out["integrity_m2"], out["accuracy_m2"]
            past["rate_mps"] = out["rate_mps"]
            if use != _EXCLUDED:
                past["used_ns"], past["masked_ns"] = t_ns, 0
        elif use != _WEAK or past["heard_ns"] == 0:
            continue
        step_s, past["heard_ns"] = (t_ns - past["heard_ns"]) * 1e-9, t_ns
        past["sin_body"] = _sin_body(take(past["toward_n"], 0), axis_n)
        _follow_echo(past, out, signals, step_s)
        if math.isnan(out["cn0_dbhz"]):
            past["cn0_dbhz"], past["samples"] = math.nan, 0
        else:
            drops_db[count] = _follow_cn0(past, out["cn0_dbhz"], step_s)
            count += 1
    if count < _FEWEST_FOR_A_DROP:
        return 0.0
    # Buildings and wings shade part of the sky, and a jammer all of it: take the lower quartile.
    middle_db = median(drops_db[:count].copy())
    for i in range(count):
        drops_db[i] = drops_db[i] if drops_db[i] <= middle_db else math.nan
    return max(median(drops_db[:count]), 0.0)


@kernel
def _follow_cn0(past: Record, now_dbhz: float, step_s: float) -> float:
    """Give how far C/N0 is under what is usual for this satellite."""
    isotropic_dbhz = now_dbhz - antenna_gain_db(past["sin_body"])
    if step_s > _LONGEST_GAP_S or past["samples"] == 0:
        past["usual_dbhz"] = isotropic_dbhz
    if step_s > _FLICKER_GAP_S or past["samples"] == 0:
        past["fast_dbhz"] = past["slow_dbhz"] = past["cn0_dbhz"] = now_dbhz
        past["flicker_db2"], past["samples"] = 0.0, 0
    change_db = min(abs(now_dbhz - past["cn0_dbhz"]), _LARGEST_FLICKER_DB)
    gain = min(_gain(step_s, _FLICKER_S), 0.04)
    past["flicker_db2"] += gain * (0.5 * change_db**2 - past["flicker_db2"])
    past["fast_dbhz"] += _gain(step_s, _FAST_S) * (now_dbhz - past["fast_dbhz"])
    past["slow_dbhz"] += _gain(step_s, _SLOW_S) * (now_dbhz - past["slow_dbhz"])
    drop_db = past["usual_dbhz"] - isotropic_dbhz
    past["usual_dbhz"] -= _gain(step_s, _USUAL_S * (30 if drop_db > _SHADOWED_DB else 1)) * drop_db
    past["cn0_dbhz"], past["samples"] = now_dbhz, past["samples"] + 1
    return float(drop_db)


@kernel
def _follow_echo(past: Record, out: Record, signals: Records, step_s: float) -> None:
    """An echo moves the code and spares the carrier."""
    past["echo_m"] = 0.0
    if out["use"] == _WEAK or out["arc"] == 0 or len(signals) == 0:
        return
    code_m = signals[out["signal"][0]]["pseudorange_m"]
    if out["signal"][1] >= 0:
        code_m += out["second_weight"] * (code_m - signals[out["signal"][1]]["pseudorange_m"])
    if out["arc"] != past["arc"]:
        past["arc"], past["offset_m"] = out["arc"], code_m - out["carrier_m"]
    past["echo_m"] = code_m - out["carrier_m"] - past["offset_m"]
    past["offset_m"] += _gain(step_s, _OFFSET_S) * past["echo_m"]


@kernel
def s4(flicker_db2: float) -> float:
    """Give the index of a log-normal intensity with this variance."""
    return math.sqrt(math.expm1(flicker_db2 * _NEPER_PER_DB**2))


@kernel
def _in_prospect_dbhz(past: Record, axis_n: Vector, ahead_s: float) -> float:
    level_dbhz = past["cn0_dbhz"]
    # Only a fall that goes on counts: after a step, the fast mean catches up.
    if past["cn0_dbhz"] < past["fast_dbhz"]:
        trend = (past["fast_dbhz"] - past["slow_dbhz"]) / (_SLOW_S - _FAST_S)
        level_dbhz += min(trend, 0.0) * ahead_s
    turned_db = antenna_gain_db(_sin_body(take(past["toward_n"], 0), axis_n))
    return float(level_dbhz + (turned_db - antenna_gain_db(past["sin_body"])))


@kernel
def judge_signals(history: Records, screen: Record, places: tuple[Place, Place]) -> tuple[int, int]:
    """Fill the ``causes`` of each satellite heard, and give those that enough of them share.

    ``screen`` is of ``SCREEN_DTYPE``; ``places`` are now and at the end of the look-ahead.
    """
    limits, motion, path_rad = screen["limits"], screen["motion"], screen["path_rad"]
    sats, ahead_s = screen["heard"][: screen["heard_count"]], limits.look_ahead_s
    axis_n = antenna_axis_n(row(path_rad, -1))
    lowest = math.sin(math.radians(limits.signal_elevation_deg))
    lost_db = screen["drop_db"] if screen["drop_db"] > _SHADOWED_DB else 0.0
    js_db = places[1].jamming_dbw - limits.signal_dbw
    left_dbhz = jammed_cn0_dbhz(cn0_dbhz(limits.signal_dbw), js_db, limits.interference_quality)
    causes = np.empty((2, len(sats)), np.int64)
    for j in range(len(sats)):
        past, now, soon = history[sats[j]], 0, 0
        toward_n = take(past["toward_n"], 0)
        # Near the horizon or the airframe every signal is poor; that is masking's business.
        if not min(-toward_n[2], past["sin_body"]) < lowest:
            level_dbhz, rate_mps = past["cn0_dbhz"], past["rate_mps"]
            jerk_mps3 = dot(take(motion["jerk_n"], 0), toward_n)
            index = s4(past["flicker_db2"]) if past["samples"] >= _FEWEST_SAMPLES else 0.0
            now = signal_causes(limits, level_dbhz, level_dbhz + lost_db, rate_mps, jerk_mps3)
            now |= echo_causes(limits, path_rad[0, 0], places[0].above_ground_m, -toward_n[2])
            now |= checks.MULTIPATH * (abs(past["echo_m"]) > limits.multipath_m)
            now |= SCINTILLATION * (index > limits.s4_warning)

            level_dbhz = _in_prospect_dbhz(past, axis_n, ahead_s)
            rate_mps -= dot(toward_n, take(motion["acceleration_n"], 0)) * ahead_s
            soon = signal_causes(limits, level_dbhz, level_dbhz + lost_db, rate_mps, jerk_mps3)
            soon |= echo_causes(limits, path_rad[-1, 0], places[1].above_ground_m, -toward_n[2])
            soon |= checks.INTERFERENCE * (left_dbhz < limits.min_cn0_dbhz)
            soon |= SCINTILLATION * (index > limits.s4_caution)
        past["causes"][0], past["causes"][1] = causes[0, j], causes[1, j] = now, soon
    least = limits.signal_satellites
    return shared_causes(causes[0], least), shared_causes(causes[1], least)
