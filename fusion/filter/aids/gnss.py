"""Pseudoranges and their rates as measurements, with the clock and range-error states."""

import math

import numpy as np

from fusion.earth.time import to_ns
from fusion.earth.vectors import Vector, column, dot, norm, take
from fusion.events import EventLog
from fusion.filter.aids.aid import Aid
from fusion.filter.estimate import Estimate, Family, summed_sigma
from fusion.filter.models import antenna_state, lag_s
from fusion.filter.updates import (
    AddState,
    DropState,
    Effect,
    Retune,
    Rows,
    Step,
    Updates,
    Widen,
    restart,
)
from fusion.gnss.atmosphere import ionosphere_obliquity
from fusion.gnss.epoch import Epoch
from fusion.gnss.error_model import IONOSPHERE_ACCURACY
from fusion.gnss.ranges import CORRECTED_GROUP, GROUP_COUNT, USED
from fusion.gnss.signals import SATELLITE_COUNT, SPEED_OF_LIGHT_MPS
from fusion.inertial.motion import Dynamics, Motion
from fusion.numerics.arrays import Bools, Floats, Ints, Record, Records
from fusion.numerics.compiled import kernel
from fusion.numerics.statistics import median
from fusion.solution import Severity, Use
from fusion.state.layout import ACCELERATION, CLOCK, DRIFT, IONOSPHERE, MOTION, POSITION, VELOCITY
from fusion.tuning import Tuning

RANGE_ERRORS, CLOCK_OFFSETS = Family("range", SATELLITE_COUNT), Family("group", GROUP_COUNT)

SLOW_TIME_S, MULTIPATH_TIME_S = 1800.0, 100.0
"""Correlation times: of orbit, clock and atmosphere errors, and of multipath."""

_CLOCK_PSD = 1.0  # m2/s
_DRIFT_PSD = 1.0  # m2/s3; a tighter clock locks the gate after an outage
_GROUP_PSD = 1e-4  # m2/s
_SERVICE_PSD = 1.0  # a service's clock may step as its satellites change
_OPEN_CLOCK_M, _OPEN_DRIFT_MPS = 300.0, 300.0
_TIMING_JITTER_S = 0.005  # between the Doppler and the IMU
_ARM_DOUBT_M = 0.05  # no lever arm is exact, and a quick turn shows that
_UNSEEN_NS = to_ns(300.0)

_HISTORY_DTYPE = np.dtype([("version", np.int64), ("seen_ns", np.int64)])

Tables = tuple[Ints, Ints]
"""The state of each satellite's error, and of each clock group's offset."""


class GnssAid(Aid[Epoch]):
    """Takes epochs whose ranges were observed from the estimate's antenna.

    Its rows are one for each range, then one for each rate.
    """

    def __init__(self, tuning: Tuning, log: EventLog) -> None:
        self.satellites = 0
        """How many ranges of the latest epoch were fused."""
        self._arm_b, self._gate_sigma = tuning.imu_to_antenna_b, float(tuning.profile.gate_sigma)
        self._log, self._history = log, np.zeros(SATELLITE_COUNT, _HISTORY_DTYPE)
        self._clock_open = True

    def start(self, estimate: Estimate) -> Updates:
        yield Retune(slice(CLOCK, DRIFT + 1), psd=np.array([_CLOCK_PSD, _DRIFT_PSD]))
        yield Retune(IONOSPHERE, 2.0 * SLOW_TIME_S)

    def restart(self) -> None:
        """Take the clock and its drift afresh from the next ranges."""
        self._clock_open = True

    def prepare(self, estimate: Estimate, epoch: Epoch) -> Updates:
        ranges, tables = epoch.ranges, _tables(estimate)
        if _lacks_states(ranges, tables):
            yield from self._add_states(estimate, ranges)
            tables = _tables(estimate)
        time_s, psd = estimate.time_s.copy(), estimate.psd.copy()
        steps = _tune(ranges, tables[0], self._history, estimate.t_ns, time_s, psd)
        yield Retune(slice(None), time_s, psd)
        if steps[0] > 0.0:
            for state in (np.flatnonzero(steps[1:] < 0.0) + 1).tolist():
                yield restart(state, steps[state], value=0.0)
            stepped = np.flatnonzero(steps[1:] > 0.0) + 1
            yield Widen(stepped, steps[stepped] ** 2)
        self._clock_open |= epoch.clock_reset
        yield from self._follow_clock(estimate, ranges, tables)

    def linearise(self, estimate: Estimate, epoch: Epoch) -> Rows:
        antenna = estimate.inertial, self._arm_b, lag_s(estimate, epoch.t_ns)
        jacobian, innovation, variance, offered, source, integrity_variance = range_rows(
            epoch.ranges, estimate.motion, antenna, _tables(estimate), estimate.dynamics
        )
        return Rows(
            jacobian, innovation, variance, offered, self._gate_sigma, source, integrity_variance
        )

    def conclude(
        self, estimate: Estimate, epoch: Epoch, rows: Rows | None, effect: Effect
    ) -> Updates:
        assert rows is not None and effect.fused is not None
        ranges = epoch.ranges
        self.satellites, group = _count_fused(ranges, effect.fused)
        if group:
            # Its own clock has stepped, or else the others' did and the filter followed them.
            members = (ranges["group"] == group) & (ranges["use"] == USED)
            state = int(estimate.states(CLOCK_OFFSETS)[group])
            step_m = np.median(rows.innovation[: len(ranges)][members])
            yield restart(state, _OPEN_CLOCK_M, value=estimate.x[state] + step_m)

    def _add_states(self, estimate: Estimate, ranges: Records) -> Updates:
        used, seen_ns = ranges[ranges["use"] == USED], self._history["seen_ns"]
        seen_ns[used["sat"]] = estimate.t_ns
        unseen = (estimate.states(RANGE_ERRORS) > 0) & (seen_ns < estimate.t_ns - _UNSEEN_NS)
        for sat in np.flatnonzero(unseen).tolist():
            self._history[sat] = 0, 0
            yield DropState(RANGE_ERRORS, sat)
        for group in np.unique(used["group"]).tolist():
            if not estimate.states(CLOCK_OFFSETS)[group]:
                clock_m = float(np.median(used["residual_m"][used["group"] == group]))
                if not estimate.states(CLOCK_OFFSETS).any():
                    yield restart(CLOCK, _OPEN_CLOCK_M, value=clock_m)
                yield AddState(CLOCK_OFFSETS, group, clock_m - estimate.x[CLOCK], _OPEN_CLOCK_M**2)
                yield Retune(-1, psd=_SERVICE_PSD if group >= CORRECTED_GROUP else _GROUP_PSD)
        for sat in used["sat"][estimate.states(RANGE_ERRORS)[used["sat"]] == 0].tolist():
            yield AddState(RANGE_ERRORS, sat)

    def _follow_clock(self, estimate: Estimate, ranges: Records, tables: Tables) -> Updates:
        """Give a step that all ranges, or all rates, share to the clock."""
        jump_m, jump_mps, spread_m, spread_mps = _shared_steps(
            ranges, estimate.x, estimate.cov, tables
        )
        jumped = abs(jump_m) > 20.0 + 6.0 * spread_m
        stepped = abs(jump_mps) > 1.0 + 6.0 * spread_mps
        if math.isnan(jump_m):
            return
        if jumped or self._clock_open:
            yield restart(CLOCK, _OPEN_CLOCK_M + spread_m, value=estimate.x[CLOCK] + jump_m)
        if stepped or self._clock_open:
            drift_mps = estimate.x[DRIFT] + (0.0 if math.isnan(jump_mps) else jump_mps)
            yield restart(DRIFT, _OPEN_DRIFT_MPS + spread_mps, value=drift_mps)
        if jumped and abs(jump_m) > 1e3 + 6.0 * spread_m:
            yield from self._allow_for_tags(estimate, ranges, jump_m / SPEED_OF_LIGHT_MPS)
        self._clock_open = False

    def _allow_for_tags(self, estimate: Estimate, ranges: Records, jump_s: float) -> Updates:
        """If the time tags did not step with the ranges, each range is off by its rate."""
        if not estimate.cov[IONOSPHERE + 1 :, POSITION].any():
            return  # nothing was fused yet: this is the first look at the clock
        used, step = ranges[ranges["use"] == USED], np.zeros(len(estimate.x))
        states = estimate.states(RANGE_ERRORS)[used["sat"]]
        step[states] = 3.0 * jump_s * np.nan_to_num(used["rate_mps"])
        yield Step(step)
        self._log.counters["clock_jumps"] += 1
        message = f"the receiver's clock stepped by {1e3 * jump_s:.3f} ms"
        self._log.tell(estimate.t_ns, "clock_jump", Severity.INFO, message, jump_s=jump_s)


def _tables(estimate: Estimate) -> Tables:
    return estimate.states(RANGE_ERRORS), estimate.states(CLOCK_OFFSETS)


@kernel
def merged_process(slow_m2: float, multipath_m2: float) -> tuple[float, float]:
    """Give the time and noise density of one Gauss-Markov process that stands for two.

    Its spectrum meets their sum at both ends and lies above it between.
    """
    psd = 2.0 * (slow_m2 / SLOW_TIME_S + multipath_m2 / MULTIPATH_TIME_S)
    return math.sqrt(2.0 * (slow_m2 * SLOW_TIME_S + multipath_m2 * MULTIPATH_TIME_S) / psd), psd


@kernel
def _lacks_states(ranges: Records, tables: Tables) -> bool:
    for row in range(len(ranges)):
        out = ranges[row]
        if out["use"] == USED and tables[0][out["sat"]] * tables[1][out["group"]] == 0:
            return True
    return False


@kernel
def _tune(
    ranges: Records, states: Ints, history: Records, t_ns: int, time_s: Floats, psd: Floats
) -> Floats:
    """Fit the error processes to this epoch.

    Gives the sigma by which each state may have stepped, as it does when it is new or its
    ephemeris or signals change. The first element counts them. A range that gains or loses its
    correction has another error altogether, and a negative sigma.
    """
    steps, vertical_m, highest_rad = np.zeros(len(psd)), 0.0, -math.inf
    for row in range(len(ranges)):
        out = ranges[row]
        if out["use"] != USED:
            continue
        slot = history[out["sat"]]
        state, version = states[out["sat"]], out["iode"] * GROUP_COUNT + out["group"]
        time_s[state], psd[state] = merged_process(out["slow_m2"], out["multipath_m2"])
        if slot["version"] != version:
            same_signals = slot["version"] % GROUP_COUNT == out["group"]
            variance = 0.25 * out["slow_m2"] if same_signals else 0.5 * psd[state] * time_s[state]
            switched = (slot["version"] % GROUP_COUNT >= CORRECTED_GROUP) != out["corrected"]
            steps[state] = -math.sqrt(variance) if switched else math.sqrt(variance)
            steps[0] += 1.0
        slot["version"], slot["seen_ns"] = version, t_ns
        if out["ionosphere_factor"] > 0.0 and out["elevation_rad"] > highest_rad:
            highest_rad = out["elevation_rad"]
            slant = out["ionosphere_factor"] * ionosphere_obliquity(out["elevation_rad"])
            vertical_m = IONOSPHERE_ACCURACY * out["ionosphere_sigma_m"] / slant
    if vertical_m > 0.0:
        # The model's size changes when coefficients arrive, and the correction steps with it.
        before_m = math.sqrt(0.5 * psd[IONOSPHERE] * time_s[IONOSPHERE])
        if abs(vertical_m - before_m) > 0.4 * max(vertical_m, before_m):
            steps[IONOSPHERE] = max(vertical_m, before_m)
            steps[0] += 1.0
        psd[IONOSPHERE] = 2.0 * vertical_m**2 / time_s[IONOSPHERE]
    return steps


@kernel
def _slant(out: Record) -> float:
    factor = out["ionosphere_factor"]
    return factor * ionosphere_obliquity(out["elevation_rad"]) if factor else 0.0


@kernel
def _innovations(out: Record, x: Floats, tables: Tables) -> tuple[float, float]:
    """Give that of a used range and of its rate, which is NaN if there is none."""
    own, group = tables[0][out["sat"]], tables[1][out["group"]]
    range_m = out["residual_m"] - x[CLOCK] - x[group] - x[own] - _slant(out) * x[IONOSPHERE]
    closing_mps2 = dot(take(out["toward_n"], 0), take(x, ACCELERATION))
    return range_m, out["rate_residual_mps"] - x[DRIFT] - closing_mps2 * out["rate_lag_s"]


@kernel
def range_rows(
    ranges: Records,
    motion: Motion,
    antenna: tuple[bool, Vector, float],
    tables: Tables,
    dynamics: Dynamics,
) -> tuple[Floats, Floats, Floats, Bools, Ints, Floats]:
    """Give the arrays of ``Rows``. ``antenna`` is the further arguments of ``antenna_state``."""
    x, count, inertial = motion.x, len(ranges), antenna[0]
    antenna_jacobian = antenna_state(motion, *antenna)[2]
    jacobian, offered = np.zeros((2 * count, len(x))), np.zeros(2 * count, np.bool_)
    innovation, variance = np.zeros(2 * count), np.zeros(2 * count)
    source, integrity_variance = np.zeros(2 * count, np.int64), np.zeros(2 * count)
    jerk_psd = 2.0 * dynamics.acceleration_sigma_mps2**2 / dynamics.acceleration_time_s
    for row in range(count):
        out, rate = ranges[row], count + row
        if out["use"] != USED:
            continue
        toward_n, sweep_n = take(out["toward_n"], 0), take(out["sweep_n"], 0)
        for j in range(MOTION):
            by_position = column(antenna_jacobian, 0, j)
            jacobian[row, j] = -dot(toward_n, by_position)
            jacobian[rate, j] = -dot(toward_n, column(antenna_jacobian, 3, j))
            jacobian[rate, j] -= dot(sweep_n, by_position)

        own, group = tables[0][out["sat"]], tables[1][out["group"]]
        jacobian[row, CLOCK] = jacobian[row, group] = jacobian[row, own] = 1.0
        jacobian[row, IONOSPHERE] = _slant(out)
        innovation[row], rate_mps = _innovations(out, x, tables)
        variance[row], integrity_variance[row] = out["white_m2"], out["integrity_m2"]
        offered[row], source[row], source[rate] = True, out["sat"], out["sat"]

        if math.isfinite(rate_mps):
            lag_s = out["rate_lag_s"]
            jacobian[rate, DRIFT], innovation[rate], offered[rate] = 1.0, rate_mps, True
            variance[rate] = out["rate_m2ps2"] + jerk_psd * (2.0 * lag_s) ** 3 / 20.0
            if inertial:
                variance[rate] += (dot(toward_n, take(x, ACCELERATION)) * _TIMING_JITTER_S) ** 2
                variance[rate] += (norm(take(motion.rate_b, 0)) * _ARM_DOUBT_M) ** 2
            else:
                for axis in range(3):
                    jacobian[rate, ACCELERATION + axis] = toward_n[axis] * lag_s
            integrity_variance[rate] = variance[rate]
    return jacobian, innovation, variance, offered, source, integrity_variance


@kernel
def _count_fused(ranges: Records, fused: Bools) -> tuple[int, int]:
    """Also give a clock group of which most ranges, and at least two, failed the gate; or 0."""
    count = group = 0
    for row in range(len(ranges)):
        count += fused[row]
        if ranges[row]["use"] == USED and not fused[row] and not group:
            members = failed = 0
            for other in range(len(ranges)):
                if ranges[other]["use"] == USED and ranges[other]["group"] == ranges[row]["group"]:
                    members += 1
                    failed += not fused[other]
            if failed >= 2 and 2 * failed > members:
                group = ranges[row]["group"]
    return count, group


@kernel
def mark_rejected(ranges: Records, ratio: Floats) -> tuple[int, int]:
    """Mark the ranges that failed the gate; count them, and the rates that did."""
    ranges_rejected = rates_rejected = 0
    for row in range(len(ranges)):
        if ratio[row] > 1.0:
            ranges[row]["use"] = Use.REJECTED.value
            ranges_rejected += 1
        rates_rejected += ratio[len(ranges) + row] > 1.0
    return ranges_rejected, rates_rejected


@kernel
def _shared_steps(
    ranges: Records, x: Floats, cov: Floats, tables: Tables
) -> tuple[float, float, float, float]:
    """Give the median innovation of the ranges and of the rates, and the sigma of each."""
    range_m, rate_mps = np.empty(len(ranges)), np.empty(len(ranges))
    for row in range(len(ranges)):
        range_m[row] = rate_mps[row] = math.nan
        if ranges[row]["use"] == USED:
            range_m[row], rate_mps[row] = _innovations(ranges[row], x, tables)
    spread_m = math.hypot(summed_sigma(cov, CLOCK, 1), summed_sigma(cov, POSITION, 3))
    spread_mps = math.hypot(summed_sigma(cov, DRIFT, 1), summed_sigma(cov, VELOCITY, 3))
    return median(range_m), median(rate_mps), spread_m, spread_mps
