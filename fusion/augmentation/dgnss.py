"""Code-differential corrections from one base (Sabatini, Moore and Ramasamy 2017)."""

import math
from typing import NamedTuple

import numpy as np

from fusion.augmentation.base import Base
from fusion.augmentation.other_bands import NEAR_M, CodeOffsets, blend
from fusion.augmentation.service import Context, Corrected, Rover, waiting_for
from fusion.earth.time import describe
from fusion.earth.vectors import norm
from fusion.earth.wgs84 import offset_n_m
from fusion.events import EventLog
from fusion.gnss.atmosphere import ionosphere_obliquity, troposphere_mapping
from fusion.gnss.ranges import USED
from fusion.gnss.signals import SATELLITE_COUNT, SYSTEM_STRIDE, System
from fusion.integrity.araim import evaluate
from fusion.integrity.snapshot import SnapshotMonitor
from fusion.measurements import Measurement
from fusion.numerics.arrays import Floats, Record, Records
from fusion.numerics.compiled import kernel
from fusion.numerics.statistics import median
from fusion.solution import Corrections, ServiceReport

FEWEST_SATELLITES = 4

# Each bounds one sigma; half of it is expected.
_EXPECTED = 0.5
_IONOSPHERE_GRADIENT = 4e-6  # vertical delay over distance, as GBAS takes for a normal day
_IONOSPHERE_RATE_MPS = 0.001
_TROPOSPHERE_GRADIENT, _TROPOSPHERE_BY_HEIGHT = 2e-6, 4e-5
_ORBIT_GRADIENT = 5e-7
_CLOCK_RATE_MPS, _ACCELERATION_MPS2 = 0.01, 2e-4
_CODE_BIAS_M = 0.15  # two receivers see one distorted signal differently
_OTHER_CODE_M, _GLONASS_CHANNEL_M = 0.6, 2.0
_SETTLED_S = 10.0  # a younger arc's rate is mostly noise
_RAW_OVER_SMOOTHED = 2.5  # of a base's code noise
_MOVED_M = 1.0  # of the corrections, against each other


class Apart(NamedTuple):
    """How far the rover is from the base's epoch."""

    age_s: float
    distance_m: float
    height_m: float
    speed_mps: float


class Dgnss:
    """The base removes the ionosphere, so bands are averaged and never combined against it."""

    def __init__(self, context: Context) -> None:
        tuning = context.tuning
        self.base = Base(context)
        self._settings, self._operation = tuning.settings.corrections, tuning.operation
        self._front_end = context.own_front_end("single")
        self._monitor = SnapshotMonitor(
            self._front_end, tuning.operation, tuning.profile.readmit_s, EventLog(), evaluate
        )
        self._corrections_m, self._checked_m = np.full((2, SATELLITE_COUNT), np.nan)
        self._at_rover, self._at_base = CodeOffsets(), CodeOffsets()

    def take(self, measurement: Measurement) -> None:
        self.base.take(measurement)

    def correct(self, rover: Rover) -> Corrected:
        base, rover_ns = self.base, rover.epoch.t_receiver_ns
        base.catch_up(rover_ns)
        ranges = self._front_end.ranges(rover.epoch)
        self._at_rover.follow(rover.epoch, ranges)
        latest, base_llh, settings = base.latest, base.position.llh, self._settings
        if latest is None:
            ahead = f", whose first is of {describe(base.next_ns)}" if base.next_ns else ""
            return waiting_for(f"observations from the base{ahead}")
        base_ns = latest.epoch.t_receiver_ns
        if (rover_ns - base_ns) * 1e-9 > settings.max_age_s:
            return waiting_for(f"observations from the base, whose last is of {describe(base_ns)}")
        if base_llh is None:
            return waiting_for(base.position.waiting)
        distance_m = norm(offset_n_m(base_llh, rover.llh))
        if distance_m > 1e3 * settings.max_distance_km:
            return waiting_for(
                f"a base within {settings.max_distance_km:g} km (corrections.max_distance_km); "
                f"this one is {distance_m / 1e3:.0f} km away"
            )

        age_s = (rover_ns - base_ns) * 1e-9
        now, before = (base.ranges(each, rover_ns, base_llh) for each in (latest, base.earlier))
        apart = Apart(age_s, distance_m, rover.llh[2] - base_llh[2], norm(rover.vel_n))
        if _follow_base(now, self._corrections_m, self._checked_m) > _MOVED_M:
            # Another base's ranges agree with each other, so no later monitor would see this.
            self._checked_m = self._corrections_m.copy()
            base.position.doubt(latest.epoch)
            if base.position.llh is None:
                return waiting_for(base.position.waiting)
        self._at_base.follow(latest.epoch, latest.smoothed)
        own = ranges, rover.epoch.observations, self._at_rover.rows
        theirs = now, latest.epoch.observations, self._at_base.rows
        corrected = np.empty(len(ranges), ranges.dtype)
        count = _correct(own, theirs, before, self._corrections_m, apart, corrected)
        if count < FEWEST_SATELLITES:
            return waiting_for(f"{FEWEST_SATELLITES} satellites in common with the base")
        report = self._report(corrected[:count], rover, apart)
        return Corrected(ranges, report, reference_error_m=base.position.error_m)

    def _report(self, corrected: Records, rover: Rover, apart: Apart) -> ServiceReport:
        """Nobody vouches for a base: the levels are ARAIM's, plus the error of its position."""
        fix = self._monitor.solve(corrected, rover.llh, rover.vel_n, rover.t_ns)
        across_m, vertical_m = self.base.position.error_m
        bounded = fix.bounded and math.isfinite(across_m + vertical_m)
        return ServiceReport(
            state="dgnss",
            corrections=Corrections.DGNSS,
            llh=fix.llh,
            hpl_m=fix.result.hpl_m + across_m if bounded else math.nan,
            vpl_m=fix.result.vpl_m + vertical_m if bounded else math.nan,
            hal_m=self._operation.hal_m,
            val_m=self._operation.val_m,
            satellites=corrected["use"].tolist().count(USED),
            age_s=max(apart.age_s, 0.0),
            details={
                "distance_m": apart.distance_m,
                "base_misfit_m": self.base.position.distance_m,
            },
        )


@kernel
def _follow_base(base: Records, corrections_m: Floats, checked_m: Floats) -> float:
    """Renew each satellite's correction, less the clock that keeps its group's from stepping.

    Give how far they have moved since the base's position was checked.
    """
    last_m, steps_m = corrections_m.copy(), np.empty(len(base))
    corrections_m[:] = math.nan
    for first in range(len(base)):
        if base[first]["use"] != USED or not math.isnan(corrections_m[base[first]["sat"]]):
            continue
        group, clock_m = base[first]["group"], math.nan
        for attempt in range(2):
            for row in range(len(base)):
                out = base[row]
                step_m = out["residual_m"] + (last_m[out["sat"]] if attempt == 0 else 0.0)
                steps_m[row] = step_m if out["use"] == USED and out["group"] == group else math.nan
            clock_m = median(steps_m) if math.isnan(clock_m) else clock_m
        for row in range(len(base)):
            if base[row]["use"] == USED and base[row]["group"] == group:
                corrections_m[base[row]["sat"]] = clock_m - base[row]["residual_m"]
    return _change_m(base, corrections_m, checked_m)


@kernel
def _change_m(base: Records, corrections_m: Floats, checked_m: Floats) -> float:
    """Give the corrections' median change, less what they share. New ones join ``checked_m``."""
    changes_m, scratch = np.empty(len(base)), np.empty(len(base))
    for row in range(len(base)):
        sat = base[row]["sat"]
        changes_m[row] = scratch[row] = corrections_m[sat] - checked_m[sat]
        if math.isnan(checked_m[sat]):
            checked_m[sat] = corrections_m[sat]
    shared_m = median(scratch)
    for row in range(len(base)):
        scratch[row] = abs(changes_m[row] - shared_m)
    return median(scratch)


@kernel
def _rates_mps(now: Records, before: Records) -> Floats:
    """Give each row's rate of correction, where one settled carrier arc spans both epochs."""
    rates_mps, scratch = np.full(len(now), np.nan), np.empty(len(now))
    for row in range(len(now)):
        new = now[row]
        for k in range(len(before)):
            old = before[k]
            same = old["sat"] == new["sat"] and old["arc"] == new["arc"] > 0
            if same and old["use"] == new["use"] == USED and old["smoothed_s"] >= _SETTLED_S:
                span_s = (new["received_ns"] - old["received_ns"]) * 1e-9
                rates_mps[row] = (old["residual_m"] - new["residual_m"]) / span_s
        scratch[row] = rates_mps[row]
    drift_mps = median(scratch)
    for row in range(len(now)):
        rates_mps[row] = rates_mps[row] - drift_mps if math.isfinite(rates_mps[row]) else 0.0
    return rates_mps


@kernel
def _correct(
    rover: tuple[Records, Records, Records],
    station: tuple[Records, Records, Records],
    before: Records,
    corrections_m: Floats,
    apart: Apart,
    corrected: Records,
) -> int:
    """Correct each range whose band the base has too; copy those to ``corrected`` and count them.

    Each receiver has its ranges, its signals and its ``CodeOffsets``.
    """
    ranges, base, count = rover[0], station[0], 0
    rates_mps = _rates_mps(base, before)
    if apart.distance_m < NEAR_M:
        blend(ranges, rover[2], station[2])
    for row in range(len(ranges)):
        out = ranges[row]
        for k in range(len(base)):
            twin = base[k]
            if twin["sat"] != out["sat"] or twin["group"] != out["group"]:
                continue
            if not out["use"] == twin["use"] == USED:
                continue
            own, other = rover[1][out["signal"][0]], station[1][twin["signal"][0]]
            bound_m2 = _atmosphere_m2(out, twin, apart) + _age_m2(apart.age_s)
            bound_m2 += _code_bias_m2(out["sat"], own["attribute"] == other["attribute"])
            bound_m2 += _rate_m2ps2(twin) * apart.age_s**2 if rates_mps[k] else 0.0
            out["range_m"] += corrections_m[out["sat"]] + rates_mps[k] * apart.age_s
            out["corrected"], out["ionosphere_factor"] = True, 0.0
            out["service_m2"], out["service_accuracy_m2"] = bound_m2, _EXPECTED**2 * bound_m2
            out["service_multipath_m2"] = twin["multipath_m2"] + twin["white_m2"]
            corrected[count] = out
            count += 1
    return count


@kernel
def _atmosphere_m2(out: Record, twin: Record, apart: Apart) -> float:
    """Smoothing one band lags twice the ionosphere's change, which two receivers share in part."""
    elevation_rad = twin["elevation_rad"]
    flown_m = 2.0 * out["smoothed_s"] * apart.speed_mps
    unshared_s = 2.0 * abs(out["smoothed_s"] - twin["smoothed_s"])
    vertical_m = _IONOSPHERE_GRADIENT * (apart.distance_m + flown_m)
    vertical_m += _IONOSPHERE_RATE_MPS * unshared_s
    ionosphere_m = vertical_m * out["ionosphere_factor"] * ionosphere_obliquity(elevation_rad)
    zenith_m = math.hypot(
        _TROPOSPHERE_GRADIENT * apart.distance_m, _TROPOSPHERE_BY_HEIGHT * apart.height_m
    )
    troposphere_m = min(zenith_m, 0.17) * troposphere_mapping(elevation_rad)
    return ionosphere_m**2 + troposphere_m**2 + (_ORBIT_GRADIENT * apart.distance_m) ** 2


@kernel
def _age_m2(age_s: float) -> float:
    return (_CLOCK_RATE_MPS * age_s) ** 2 + (0.5 * _ACCELERATION_MPS2 * age_s**2) ** 2


@kernel
def _rate_m2ps2(twin: Record) -> float:
    """A smoothed range moves towards the raw code, by their difference over the smoothing time."""
    raw_m2 = _RAW_OVER_SMOOTHED**2 * (twin["multipath_m2"] + twin["white_m2"])
    return raw_m2 / max(twin["smoothed_s"], _SETTLED_S) ** 2


@kernel
def _code_bias_m2(sat: int, same_code: bool) -> float:
    if sat // SYSTEM_STRIDE == System.GLONASS.value:
        return _GLONASS_CHANNEL_M**2
    return _CODE_BIAS_M**2 if same_code else _OTHER_CODE_M**2
