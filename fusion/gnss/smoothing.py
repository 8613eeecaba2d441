"""Carrier smoothing (Hatch 1982) with cycle-slip detection, and each range's rate."""

import math

import numpy as np

from fusion.gnss.ranges import USED
from fusion.gnss.signals import SATELLITE_COUNT, SPEED_OF_LIGHT_MPS
from fusion.measurements import HALF_CYCLE, SLIP
from fusion.numerics.arrays import Record, Records
from fusion.numerics.compiled import kernel
from fusion.numerics.statistics import median

ARC_DTYPE = np.dtype(
    [
        ("epoch", np.int64),  # the last at which the arc had a carrier
        ("signals", np.int64),  # its bands and attributes
        ("count", np.int64),
        ("age_s", np.float64),
        ("offset_m", np.float64),  # smoothed code minus carrier
        ("carrier_m", np.float64),
        ("geometry_free_m", np.float64),
        ("geometry_free_mps", np.float64),
        ("rate_mps", np.float64),
        ("code_epoch", np.int64),  # the last with a code, and its code and Doppler as received
        ("code_m", np.float64),
        ("doppler_mps", np.float64),
        ("first_epoch", np.int64),
        ("jumps_m", np.float64),  # the receiver's clock steps that only the code has taken
    ],
    align=True,
)

_NOW_DTYPE = np.dtype(
    [
        ("continues", np.bool_),
        ("flagged", np.bool_),
        ("signals", np.int64),
        ("carrier_m", np.float64),
        ("geometry_free_m", np.float64),
    ],
    align=True,
)
_STATE_DTYPE = np.dtype(
    [
        ("smoothing_s", np.float64),
        ("t_ns", np.int64),
        ("epoch", np.int64),
        ("slips", np.int64),
        ("doppler_is_false", np.bool_),
    ],
    align=True,
)
_LONGEST_STEP_S = 61.0
_LONGEST_RATE_STEP_S = 2.1
_MILLISECOND_M = 1e-3 * SPEED_OF_LIGHT_MPS
_FASTEST_RATE_MPS = 2e4
_DOPPLER_DOUBT_M, _DOPPLER_DOUBT_MPS = 15.0, 20.0
_CODE_JUMP_M = 10.0  # for one frequency; a combination's is larger as its noise is
_IONOSPHERE_SPAN_S = 2.0  # over which the geometry-free carrier's rate is taken, at least
_GEOMETRY_FREE_NOISE_M = 0.006  # of its change: four carriers of 3 mm
_BANDS_APART_MPS = 2.0  # further than any ionosphere parts two Dopplers
_FRONT_MPS, _FRONT_S = 0.1, 100.0  # 400 mm/km at 250 m/s, and how long such a rate keeps its sign


class Smoother:
    """Every satellite's arc of unbroken carrier."""

    def __init__(self, smoothing_s: float) -> None:
        self.arcs = np.zeros(SATELLITE_COUNT, ARC_DTYPE)
        self.state = np.array([(smoothing_s, 0, 1, 0, False)], _STATE_DTYPE)

    @property
    def slips(self) -> int:
        return int(self.state[0]["slips"])

    @property
    def doppler_is_false(self) -> bool:
        """Whether most Dopplers of the last epoch contradicted their codes, so none is used."""
        return bool(self.state[0]["doppler_is_false"])

    def smooth(self, ranges: Records, observations: Records, t_ns: int) -> None:
        """Fill the range and the rate of each used row."""
        smooth(ranges, observations, t_ns, self.arcs, self.state)


@kernel
def smooth(ranges: Records, signals: Records, t_ns: int, arcs: Records, states: Records) -> None:
    """Do ``Smoother.smooth`` from compiled code."""
    state, nows = states[0], np.empty(len(ranges), _NOW_DTYPE)
    step_s, state["t_ns"] = (t_ns - state["t_ns"]) * 1e-9, t_ns
    state["epoch"] += 1 if 0.0 < step_s < _LONGEST_STEP_S else 2
    for row in range(len(ranges)):
        ranges[row]["received_ns"] = t_ns
    state["doppler_is_false"] = _combine_all(ranges, signals, arcs, nows, state["epoch"], step_s)
    state["slips"] += _smooth(ranges, arcs, nows, state["epoch"], step_s, state["smoothing_s"])
    for row in range(len(ranges)):
        out = ranges[row]
        if out["use"] == USED and out["second_weight"] > 0.0 and out["rate_lag_s"] == 0.0:
            _free_doppler(out, signals[out["signal"][1]], arcs[out["sat"]], step_s)


@kernel
def _free_doppler(out: Record, second: Record, arc: Record, step_s: float) -> None:
    """Take the ionosphere out of the first band's Doppler, as it is out of the range.

    The carriers show its rate with hardly any noise; the two Dopplers nearly triple the noise.
    With neither it stays in, as the white noise that would move the position as far.
    """
    weight, apart_mps = out["second_weight"], out["rate_mps"] - _doppler_mps(second)
    if out["arc"] and arc["count"] > 1:
        span_s = min(arc["age_s"], max(step_s, _IONOSPHERE_SPAN_S))
        out["rate_mps"] += weight * arc["geometry_free_mps"]
        out["rate_excess_mps"] = weight * _GEOMETRY_FREE_NOISE_M / span_s
    elif abs(apart_mps) < _BANDS_APART_MPS:
        out["rate_mps"] += weight * apart_mps
        out["rate_gain"] = 2.0 * weight * (1.0 + weight)
    else:
        repeats = 2.0 * _FRONT_S / step_s if step_s > 0.0 else 0.0
        out["rate_excess_mps"] = _FRONT_MPS * math.sqrt(max(repeats, 1.0))


@kernel
def _doppler_mps(signal: Record) -> float:
    rate_mps = -signal["doppler_hz"] * SPEED_OF_LIGHT_MPS / signal["frequency_hz"]
    return rate_mps if abs(rate_mps) < _FASTEST_RATE_MPS else math.nan


@kernel
def _carrier_m(signal: Record) -> float:
    if signal["flags"] & HALF_CYCLE:
        return math.nan
    return signal["carrier_cycles"] * SPEED_OF_LIGHT_MPS / signal["frequency_hz"]


@kernel
def _combine(out: Record, now: Record, observations: Records) -> bool:
    """Form the code, carrier and Doppler rate; tell whether the receiver flags a slip."""
    one = observations[out["signal"][0]]
    two = observations[out["signal"][1]] if out["signal"][1] >= 0 else one
    weight = out["second_weight"]
    out["range_m"] = one["pseudorange_m"] + weight * (one["pseudorange_m"] - two["pseudorange_m"])
    out["rate_mps"] = _doppler_mps(one)
    now["geometry_free_m"] = _carrier_m(one) - _carrier_m(two)
    now["carrier_m"] = _carrier_m(one) + weight * now["geometry_free_m"]
    now["signals"] = (out["group"] * 256 + one["attribute"]) * 256 + two["attribute"]
    return ((one["flags"] | two["flags"]) & SLIP) != 0


@kernel
def _combine_all(
    ranges: Records, observations: Records, arcs: Records, nows: Records, epoch: int, step_s: float
) -> bool:
    """Combine each satellite's signals, and drop a Doppler that its code contradicts.

    If most are contradicted, as when their sign is reversed, drop them all and say so.
    """
    count = len(ranges)
    surprises_m, scratch = np.empty(count), np.empty(count)
    for row in range(count):
        out, arc = ranges[row], arcs[ranges[row]["sat"]]
        surprises_m[row] = math.nan
        if out["use"] == USED:
            nows[row]["flagged"] = _combine(out, nows[row], observations)
            if arc["code_epoch"] == epoch - 1 and step_s < _LONGEST_RATE_STEP_S:
                foreseen_m = arc["code_m"] + 0.5 * (out["rate_mps"] + arc["doppler_mps"]) * step_s
                surprises_m[row] = out["range_m"] - foreseen_m
            arc["code_epoch"], arc["code_m"] = epoch, out["range_m"]
            arc["doppler_mps"] = out["rate_mps"]
        scratch[row] = surprises_m[row]
    common_m, checked, contradicted = median(scratch), 0, 0
    for row in range(count):
        checked += not math.isnan(surprises_m[row])
        if abs(surprises_m[row] - common_m) > _DOPPLER_DOUBT_M + _DOPPLER_DOUBT_MPS * step_s:
            ranges[row]["rate_mps"] = math.nan
            contradicted += 1
    all_false = checked >= 4 and 2 * contradicted > checked
    for row in range(count if all_false else 0):
        ranges[row]["rate_mps"] = math.nan
    return all_false


@kernel
def _smooth(
    ranges: Records,
    arcs: Records,
    nows: Records,
    epoch: int,
    step_s: float,
    smoothing_s: float,
) -> int:
    """Advance the arcs by one epoch and count the slips."""
    count, slips = len(ranges), 0
    # What all satellites share is the receiver's clock, and no slip.
    steps_m, surprises_m, jumps_m = np.empty(count), np.empty(count), np.empty(count)
    for row in range(count):
        out, now, arc = ranges[row], nows[row], arcs[ranges[row]["sat"]]
        steps_m[row] = surprises_m[row] = jumps_m[row] = math.nan
        if out["use"] != USED:
            continue
        flagged = now["flagged"]
        unbroken = arc["epoch"] == epoch - 1 and arc["signals"] == now["signals"]
        now["continues"] = unbroken and not flagged and math.isfinite(now["carrier_m"])
        slips += unbroken and flagged
        if now["continues"]:
            steps_m[row] = now["carrier_m"] - arc["carrier_m"]
            surprises_m[row] = steps_m[row] - 0.5 * (out["rate_mps"] + arc["rate_mps"]) * step_s
            jumps_m[row] = out["range_m"] - now["carrier_m"] - arc["offset_m"]
    steady_clock = abs(median(steps_m)) < _FASTEST_RATE_MPS * step_s
    common_surprise_m = median(surprises_m)
    code_jump_m = np.rint(median(jumps_m) / _MILLISECOND_M) * _MILLISECOND_M

    for row in range(count):
        out, now, arc = ranges[row], nows[row], arcs[ranges[row]["sat"]]
        if out["use"] != USED or not math.isfinite(now["carrier_m"]):
            continue
        doppler_rate_mps = out["rate_mps"]
        if now["continues"]:
            arc["offset_m"] += code_jump_m
            arc["jumps_m"] += code_jump_m
            now["continues"] = not _slipped(out, now, arc, step_s, common_surprise_m)
            slips += not now["continues"]
        if now["continues"]:
            arc["count"] += 1
            arc["age_s"] += step_s
            latest_mps = (now["geometry_free_m"] - arc["geometry_free_m"]) / step_s
            share = min(step_s / min(arc["age_s"], _IONOSPHERE_SPAN_S), 1.0)
            arc["geometry_free_mps"] += share * (latest_mps - arc["geometry_free_mps"])
            if math.isnan(doppler_rate_mps) and steady_clock and step_s < _LONGEST_RATE_STEP_S:
                out["rate_mps"] = (now["carrier_m"] - arc["carrier_m"]) / step_s
                out["rate_lag_s"] = 0.5 * step_s
        else:
            arc["count"], arc["age_s"], arc["offset_m"] = 1, 0.0, 0.0
            arc["first_epoch"], arc["jumps_m"] = epoch, 0.0
        gain = max(1.0 / arc["count"], step_s / smoothing_s) if arc["count"] > 1 else 1.0
        arc["offset_m"] += min(gain, 1.0) * (out["range_m"] - now["carrier_m"] - arc["offset_m"])
        out["range_m"] = now["carrier_m"] + arc["offset_m"]
        out["arc"], out["code_m"] = arc["first_epoch"], out["range_m"]
        out["carrier_m"] = now["carrier_m"] + arc["jumps_m"]
        out["smoothed_s"] = min(arc["age_s"], max(smoothing_s - step_s, 0.0))
        arc["epoch"], arc["signals"], arc["rate_mps"] = epoch, now["signals"], doppler_rate_mps
        arc["carrier_m"], arc["geometry_free_m"] = now["carrier_m"], now["geometry_free_m"]
    return slips


@kernel
def _slipped(out: Record, now: Record, arc: Record, step_s: float, common_m: float) -> bool:
    """Check the carrier against the other band, the Doppler and the code.

    A step in the code restarts the arc too, so that smoothing does not hide it from the monitor.
    """
    if abs(now["geometry_free_m"] - arc["geometry_free_m"]) > 0.04 + 0.002 * step_s:
        return True
    foreseen_m = 0.5 * (out["rate_mps"] + arc["rate_mps"]) * step_s + common_m
    surprise_m = now["carrier_m"] - arc["carrier_m"] - foreseen_m
    if step_s < _LONGEST_RATE_STEP_S and abs(surprise_m) > 0.1 + step_s:
        return True
    jump_m = out["range_m"] - now["carrier_m"] - arc["offset_m"]
    return abs(jump_m) > _CODE_JUMP_M * (1.0 + out["second_weight"])
