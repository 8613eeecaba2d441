"""Averages a corrected range with the satellite's other bands, whose multipath is their own.

The difference of two codes holds no geometry or clock, so a low-pass filter smooths it without a
carrier. Between two receivers it leaves their hardware delays, which all satellites share.
"""

import math

import numpy as np

from fusion.gnss.ranges import USED
from fusion.gnss.signals import L1_HZ, SYSTEM_STRIDE, System
from fusion.measurements import GnssEpoch
from fusion.numerics.arrays import Floats, Records, aligned_dtype
from fusion.numerics.compiled import kernel
from fusion.numerics.statistics import median

NEAR_M = 20e3
"""Further from the base, the lower bands' larger ionosphere costs more than they give."""
_FEWEST_SATELLITES = 3
_WEAKEST_DBHZ = 30.0
# Semi-codeless tracking reports its squaring loss, which is no sign of a blocked ray.
_SEMI_CODELESS, _WEAKEST_SEMI_CODELESS_DBHZ = ord("W"), 20.0
_STEP_M, _OUTLIER_M = 10.0, 3.0

_OFFSET_DTYPE = aligned_dtype(
    sat=np.int64,
    band=np.int64,
    kind=np.int64,  # equal for the same code beside the same clock group
    offset_m=np.float64,  # this code less that of the range
    span_s=np.float64,
    share=np.float64,  # 1 once it is as smooth as the range
    ionosphere_factor=np.float64,
)


class CodeOffsets:
    """One receiver's other codes, less the one that its range is of."""

    def __init__(self) -> None:
        self.rows = np.zeros(0, _OFFSET_DTYPE)
        self._t_ns = 0

    def follow(self, epoch: GnssEpoch, ranges: Records) -> None:
        if epoch.t_receiver_ns != self._t_ns:
            step_s, self._t_ns = (epoch.t_receiver_ns - self._t_ns) * 1e-9, epoch.t_receiver_ns
            rows = np.zeros(len(epoch.observations), _OFFSET_DTYPE)
            signals = np.ascontiguousarray(epoch.observations)
            self.rows = rows[: _follow(ranges, signals, self.rows, step_s, rows)]


@kernel
def _follow(ranges: Records, signals: Records, last: Records, step_s: float, rows: Records) -> int:
    """A receiver delays each GLONASS channel differently, most of all on L2: those stay out."""
    count = 0
    for row in range(len(ranges)):
        out = ranges[row]
        if out["use"] != USED or out["sat"] // SYSTEM_STRIDE == System.GLONASS.value:
            continue
        for k in range(len(signals)):
            other = signals[k]
            if other["sat"] != out["sat"] or other["band"] == out["band"][0]:
                continue
            offset_m = other["pseudorange_m"] - signals[out["signal"][0]]["pseudorange_m"]
            is_squared = other["attribute"] == _SEMI_CODELESS
            weakest_dbhz = _WEAKEST_SEMI_CODELESS_DBHZ if is_squared else _WEAKEST_DBHZ
            if other["cn0_dbhz"] < weakest_dbhz or not math.isfinite(offset_m):
                continue
            new = rows[count]
            new["sat"], new["band"], new["offset_m"] = out["sat"], other["band"], offset_m
            new["kind"] = (out["group"] * 256 + other["band"]) * 256 + other["attribute"]
            new["ionosphere_factor"] = (L1_HZ / other["frequency_hz"]) ** 2
            at = _find(last, new["sat"], new["kind"])
            if at >= 0 and step_s > 0.0 and abs(offset_m - last[at]["offset_m"]) < _STEP_M:
                new["span_s"] = min(last[at]["span_s"] + step_s, out["smoothed_s"])
                kept = new["span_s"] / (new["span_s"] + step_s)
                new["offset_m"] += kept * (last[at]["offset_m"] - offset_m)
            new["share"] = (new["span_s"] + 1.0) / (out["smoothed_s"] + 1.0)
            count += 1
    return count


@kernel
def _find(rows: Records, sat: int, kind: int) -> int:
    for row in range(len(rows)):
        if rows[row]["sat"] == sat and rows[row]["kind"] == kind:
            return row
    return -1


@kernel
def _pulls_m(rover: Records, base: Records) -> tuple[Floats, Floats]:
    """Give how much longer each code is than the range, once corrected, and its weight."""
    count = len(rover)
    apart_m, pulls_m = np.full(count, np.nan), np.full(count, np.nan)
    weights, scratch = np.empty(count), np.empty(count)
    for row in range(count):
        own = rover[row]
        at = _find(base, own["sat"], own["kind"])
        if at >= 0:
            apart_m[row] = own["offset_m"] - base[at]["offset_m"]
            weights[row] = min(own["share"], base[at]["share"])
    for first in range(count):
        if math.isnan(apart_m[first]) or not math.isnan(pulls_m[first]):
            continue
        members = 0
        for row in range(count):
            if rover[row]["kind"] == rover[first]["kind"] and not math.isnan(apart_m[row]):
                scratch[members] = apart_m[row]
                members += 1
        hardware_m = median(scratch[:members])
        if members < _FEWEST_SATELLITES:
            hardware_m = math.inf
        for row in range(count):
            if rover[row]["kind"] == rover[first]["kind"]:
                pulls_m[row] = apart_m[row] - hardware_m
    return pulls_m, weights


@kernel
def blend(ranges: Records, rover: Records, base: Records) -> None:
    """Move each range, and its ionosphere's factor, to the mean over its bands."""
    pulls_m, weights = _pulls_m(rover, base)
    for row in range(len(ranges)):
        out = ranges[row]
        total, moved_m, factor, taken = 1.0, 0.0, out["ionosphere_factor"], 0
        for k in range(len(rover)):
            other, bit = rover[k], 1 << rover[k]["band"]
            if other["sat"] == out["sat"] and abs(pulls_m[k]) < _OUTLIER_M and not taken & bit:
                total, taken = total + weights[k], taken | bit
                moved_m += weights[k] * pulls_m[k]
                factor += weights[k] * other["ionosphere_factor"]
        out["range_m"] += moved_m / total
        out["ionosphere_factor"] = factor / total
