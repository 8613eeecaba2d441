"""Pseudoranges and their rates as measurements, with the clock and range-error states."""

import math
from collections.abc import Callable

import numpy as np

from fusion.earth.time import to_ns
from fusion.earth.vectors import column, dot, take
from fusion.events import EventLog
from fusion.filter.estimate import Estimate, Rows
from fusion.gnss.atmosphere import ionosphere_obliquity
from fusion.gnss.error_model import IONOSPHERE_ACCURACY
from fusion.gnss.ranges import CORRECTED_GROUP, GROUP_COUNT, USED
from fusion.gnss.signals import SATELLITE_COUNT, SPEED_OF_LIGHT_MPS
from fusion.inertial.motion import Dynamics
from fusion.numerics.arrays import Bools, Floats, Ints, Records
from fusion.numerics.compiled import kernel
from fusion.numerics.statistics import median
from fusion.solution import Severity, Use
from fusion.state.layout import (
    ACCELERATION,
    CLOCK,
    DRIFT,
    IONOSPHERE,
    MOTION,
    POSITION,
    VELOCITY,
)

SLOW_TIME_S, MULTIPATH_TIME_S = 1800.0, 100.0
"""Correlation times: of orbit, clock and atmosphere errors, and of multipath."""

_CLOCK_PSD = 1.0  # m2/s
_DRIFT_PSD = 1.0  # m2/s3; a tighter clock locks the gate after an outage
_GROUP_PSD = 1e-4  # m2/s
_SERVICE_PSD = 1.0  # a service's clock may step as its satellites change
_OPEN_CLOCK_M, _OPEN_DRIFT_MPS = 300.0, 300.0
_TIMING_JITTER_S = 0.005  # between the Doppler and the IMU
_UNSEEN_NS = to_ns(300.0)

_SLOT_DTYPE = np.dtype([("state", np.int64), ("version", np.int64), ("seen_ns", np.int64)])


class GnssAid:
    """Owns the states after the core: an offset for each clock group, an error for each range."""

    def __init__(self, estimate: Estimate, gate_sigma: float, log: EventLog) -> None:
        self._estimate, self._gate_sigma, self._log = estimate, gate_sigma, log
        self._slots = np.zeros(SATELLITE_COUNT, _SLOT_DTYPE)
        self._group_states = np.zeros(GROUP_COUNT, np.int64)
        self._clock_open = True
        estimate.indices += [self._slots["state"], self._group_states]
        estimate.psd[CLOCK], estimate.psd[DRIFT] = _CLOCK_PSD, _DRIFT_PSD
        estimate.time_s[IONOSPHERE] = 2.0 * SLOW_TIME_S

    def open_clock(self) -> None:
        """Take the clock and its drift afresh from the next ranges."""
        self._clock_open = True

    def fuse(
        self, ranges: Records, antenna_jacobian: Floats, witness: Callable[[Rows], None]
    ) -> tuple[Floats, Bools]:
        """Update with ranges observed from the estimate's antenna; ``witness`` sees them first.

        Gives the test ratios and what passed, each of shape (2, ranges): ranges, then rates.
        """
        estimate = self._estimate
        if _lacks_states(ranges, self._slots, self._group_states):
            self._add_states(ranges)
        steps = _tune(ranges, self._slots, estimate.t_ns, estimate.time_s, estimate.psd)
        if steps[0] > 0.0:
            self._allow_steps(steps)
        rows = self._rows(ranges, antenna_jacobian)
        if self._follow_clock(ranges, rows):
            rows = self._rows(ranges, antenna_jacobian)
        witness(rows)
        ratio = estimate.fuse(rows, self._gate_sigma)
        group = _failing_group(ranges, rows.kept)
        if group:
            # Its own clock has stepped, or else the others' did and the filter followed them.
            members = (ranges["group"] == group) & (ranges["use"] == USED)
            state = int(self._group_states[group])
            estimate.x[state] += np.median(rows.innovation[: len(ranges)][members])
            estimate.restart(state, _OPEN_CLOCK_M)
        return ratio.reshape(2, -1), rows.kept.reshape(2, -1)

    def _rows(self, ranges: Records, antenna_jacobian: Floats) -> Rows:
        estimate = self._estimate
        return Rows(
            *range_rows(
                ranges,
                estimate.x,
                antenna_jacobian,
                self._slots,
                self._group_states,
                estimate.inertial,
                estimate.dynamics,
            )
        )

    def _add_states(self, ranges: Records) -> None:
        estimate, states = self._estimate, self._slots["state"]
        used = ranges[ranges["use"] == USED]
        self._slots["seen_ns"][used["sat"]] = estimate.t_ns
        unseen = (states > 0) & (self._slots["seen_ns"] < estimate.t_ns - _UNSEEN_NS)
        for sat in np.flatnonzero(unseen):
            state, self._slots[sat] = int(states[sat]), (0, 0, 0)
            estimate.remove(state)
        for group in np.unique(used["group"]):
            if not self._group_states[group]:
                offset_m = np.median(used["residual_m"][used["group"] == group]) - estimate.x[CLOCK]
                if not self._group_states.any():
                    estimate.x[CLOCK] += offset_m
                    offset_m = 0.0
                self._group_states[group] = estimate.append(offset_m, _OPEN_CLOCK_M**2)
                estimate.psd[-1] = _SERVICE_PSD if group >= CORRECTED_GROUP else _GROUP_PSD
        for sat in used["sat"][states[used["sat"]] == 0]:
            states[sat] = estimate.append(0.0, 0.0)

    def _allow_steps(self, steps: Floats) -> None:
        for state in (np.flatnonzero(steps[1:]) + 1).tolist():
            if steps[state] < 0.0:
                self._estimate.x[state] = 0.0
                self._estimate.restart(state, -steps[state])
            else:
                self._estimate.disturb(steps[state] * np.eye(1, len(steps), state)[0])

    def _follow_clock(self, ranges: Records, rows: Rows) -> bool:
        """Give a step that all ranges, or all rates, share to the clock. Tell if there was one."""
        estimate = self._estimate
        jump_m, jump_mps = _shared_steps(rows.innovation, rows.kept)
        spread_m = math.hypot(estimate.sigma(CLOCK, 1), estimate.sigma(POSITION))
        spread_mps = math.hypot(estimate.sigma(DRIFT, 1), estimate.sigma(VELOCITY))
        jumped = abs(jump_m) > 20.0 + 6.0 * spread_m
        stepped = abs(jump_mps) > 1.0 + 6.0 * spread_mps
        if math.isnan(jump_m) or not (jumped or stepped or self._clock_open):
            return False
        if jumped or self._clock_open:
            estimate.x[CLOCK] += jump_m
            estimate.restart(CLOCK, _OPEN_CLOCK_M + spread_m)
        if stepped or self._clock_open:
            estimate.x[DRIFT] += 0.0 if math.isnan(jump_mps) else jump_mps
            estimate.restart(DRIFT, _OPEN_DRIFT_MPS + spread_mps)
        if jumped and abs(jump_m) > 1e3 + 6.0 * spread_m:
            self._allow_for_tags(ranges, jump_m / SPEED_OF_LIGHT_MPS)
        self._clock_open = False
        return True

    def _allow_for_tags(self, ranges: Records, jump_s: float) -> None:
        """If the time tags did not step with the ranges, each range is off by its rate."""
        estimate = self._estimate
        if not estimate.cov[IONOSPHERE + 1 :, POSITION].any():
            return  # nothing was fused yet: this is the first look at the clock
        used = ranges[ranges["use"] == USED]
        step = np.zeros(len(estimate.x))
        step[self._slots["state"][used["sat"]]] = 3.0 * jump_s * np.nan_to_num(used["rate_mps"])
        estimate.disturb(step)
        self._log.counters["clock_jumps"] += 1
        message = f"the receiver's clock stepped by {1e3 * jump_s:.3f} ms"
        self._log.tell(estimate.t_ns, "clock_jump", Severity.INFO, message, jump_s=jump_s)


@kernel
def merged_process(slow_m2: float, multipath_m2: float) -> tuple[float, float]:
    """Give the time and noise density of one Gauss-Markov process that stands for two.

    Its spectrum meets their sum at both ends and lies above it between.
    """
    psd = 2.0 * (slow_m2 / SLOW_TIME_S + multipath_m2 / MULTIPATH_TIME_S)
    return math.sqrt(2.0 * (slow_m2 * SLOW_TIME_S + multipath_m2 * MULTIPATH_TIME_S) / psd), psd


@kernel
def _lacks_states(ranges: Records, slots: Records, group_states: Ints) -> bool:
    for row in range(len(ranges)):
        out = ranges[row]
        if out["use"] == USED and slots[out["sat"]]["state"] * group_states[out["group"]] == 0:
            return True
    return False


@kernel
def _tune(ranges: Records, slots: Records, t_ns: int, time_s: Floats, psd: Floats) -> Floats:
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
        slot = slots[out["sat"]]
        state, version = slot["state"], out["iode"] * GROUP_COUNT + out["group"]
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
def range_rows(
    ranges: Records,
    x: Floats,
    antenna_jacobian: Floats,
    slots: Records,
    group_states: Ints,
    inertial: bool,
    dynamics: Dynamics,
) -> tuple[Floats, Floats, Floats, Bools]:
    """Give the fields of ``Rows``: one row for each range, then one for each rate."""
    count = len(ranges)
    jacobian, kept = np.zeros((2 * count, len(x))), np.zeros(2 * count, np.bool_)
    innovation, variance = np.zeros(2 * count), np.zeros(2 * count)
    acceleration_n = take(x, ACCELERATION)
    jerk_psd = 2.0 * dynamics.acceleration_sigma_mps2**2 / dynamics.acceleration_time_s
    for row in range(count):
        out, rate = ranges[row], count + row
        if out["use"] != USED:
            continue
        toward_n, sweep_n = take(out["toward_n"], 0), take(out["sweep_n"], 0)
        for j in range(MOTION):
            by_position, by_velocity = (
                column(antenna_jacobian, 0, j),
                column(antenna_jacobian, 3, j),
            )
            jacobian[row, j] = -dot(toward_n, by_position)
            jacobian[rate, j] = -dot(toward_n, by_velocity) - dot(sweep_n, by_position)

        own, group = slots[out["sat"]]["state"], group_states[out["group"]]
        slant = out["ionosphere_factor"] * ionosphere_obliquity(out["elevation_rad"])
        jacobian[row, CLOCK] = jacobian[row, group] = jacobian[row, own] = 1.0
        jacobian[row, IONOSPHERE] = slant
        innovation[row] = out["residual_m"] - x[CLOCK] - x[group] - x[own] - slant * x[IONOSPHERE]
        variance[row], kept[row] = out["white_m2"], True

        if math.isfinite(out["rate_residual_mps"]):
            lag_s, closing_mps2 = out["rate_lag_s"], dot(toward_n, acceleration_n)
            jacobian[rate, DRIFT], kept[rate] = 1.0, True
            innovation[rate] = out["rate_residual_mps"] - x[DRIFT] - closing_mps2 * lag_s
            variance[rate] = out["rate_m2ps2"] + jerk_psd * (2.0 * lag_s) ** 3 / 20.0
            if inertial:
                variance[rate] += (closing_mps2 * _TIMING_JITTER_S) ** 2
            else:
                for axis in range(3):
                    jacobian[rate, ACCELERATION + axis] = toward_n[axis] * lag_s
    return jacobian, innovation, variance, kept


@kernel
def _failing_group(ranges: Records, kept: Bools) -> int:
    """Give a clock group of which most ranges, and at least two, failed the gate; or 0."""
    for row in range(len(ranges)):
        if ranges[row]["use"] == USED and not kept[row]:
            members = failed = 0
            for other in range(len(ranges)):
                if ranges[other]["use"] == USED and ranges[other]["group"] == ranges[row]["group"]:
                    members += 1
                    failed += not kept[other]
            if failed >= 2 and 2 * failed > members:
                return ranges[row]["group"]
    return 0


@kernel
def mark_rejected(ranges: Records, ratio: Floats) -> tuple[int, int]:
    """Mark the ranges that failed the gate; count them, and the rates that did."""
    ranges_rejected = rates_rejected = 0
    for row in range(len(ranges)):
        if ratio[0, row] > 1.0:
            ranges[row]["use"] = Use.REJECTED.value
            ranges_rejected += 1
        rates_rejected += ratio[1, row] > 1.0
    return ranges_rejected, rates_rejected


@kernel
def _shared_steps(innovation: Floats, kept: Bools) -> tuple[float, float]:
    values = np.empty(len(kept))
    for row in range(len(kept)):
        values[row] = innovation[row] if kept[row] else math.nan
    return median(values[: len(kept) // 2]), median(values[len(kept) // 2 :])
