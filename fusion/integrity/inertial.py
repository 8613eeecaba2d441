"""Solution separation on the inertial solution itself.

The bank takes the main filter's trajectory as its point of linearisation and nothing else, so the
main filter's gate, barometer and motion constraints cannot spoil a level: they only add the
distance between its position and the bank's.
"""

import math
from typing import NamedTuple

import numpy as np

from fusion.baro.height import BARO, BaroHeight
from fusion.earth.time import to_ns
from fusion.earth.vectors import Vector
from fusion.filter.estimate import Estimate, published_jump
from fusion.filter.propagation import propagate_covariance
from fusion.filter.updates import Effect, Rows
from fusion.gnss.error_model import B_NOM, P_CONST, P_SAT, URA
from fusion.gnss.signals import SYSTEM_STRIDE
from fusion.inertial.motion import Motion, restart_growth
from fusion.integrity.bank import SHARED, Bank, disturb, propagate, subsets, worst_errors
from fusion.integrity.bank_rows import (
    SOURCE_DTYPE,
    bank_rows,
    process_variances,
    processes_over,
    switch_back,
)
from fusion.integrity.bound import SIGMAS, Bound
from fusion.integrity.coasting_check import CoastingCheck
from fusion.integrity.fault_modes import FaultModes, list_fault_modes
from fusion.integrity.levels import Levels, bound_as_separated, threshold_factors
from fusion.numerics.arrays import Bools, Floats, Ints, Records
from fusion.numerics.compiled import kernel
from fusion.numerics.kalman import add_row
from fusion.numerics.steps import Steps
from fusion.operations import Budget
from fusion.solution import Integrity, Reason
from fusion.state.layout import ATTITUDE, GYRO_BIAS, INERTIAL, MOTION, NAVIGATION, TIME_OFFSET
from fusion.tuning import Tuning

MAX_FILTERS = 256
_UPDATE_NS, _COAST_NS = to_ns(0.95), to_ns(1.2)
_SHARE = 0.9  # of the budget, as for the all-in-view snapshot
_FORGET_NS = to_ns(120.0)
_FORGOTTEN = 0.2  # of the all-in-view sigma
_ENOUGH_SATELLITES = 14
_MOST_SOURCES = 60
# Wide enough to owe nothing to the ranges that went before.
OPEN_POSITION_M = 300.0
_OPEN_SIGMA = np.repeat([OPEN_POSITION_M, 30.0], 3)
_OPEN_ATTITUDE_RAD = np.radians([2.0, 2.0, 10.0])
_MOST_FORCE_MPS2 = 15.0
_OK, _NO_REASON = int(Integrity.OK), int(Reason.NONE)
_LINEAR_RAD = math.radians(20.0)


class Detection(NamedTuple):
    """The sources that are blamed, and the correction that takes their effect off the estimate."""

    sources: list[int]
    test_ratio: float
    error: Floats


class Growth(NamedTuple):
    """What has happened to the main filter's motion states since the bank last caught up."""

    transition: Floats
    """(NAVIGATION, MOTION)"""
    noise: Floats
    """With room for the clock."""
    shift: Floats
    """What the main filter has corrected."""


class InertialMonitor:
    """One bank's life: from alignment, an exclusion or a reset until the next."""

    def __init__(self, estimate: Estimate, tuning: Tuning, support: Floats) -> None:
        self.levels: Levels | None = None
        self.detection: Detection | None = None
        self.contradicted = False
        """Whether GNSS has moved in a way that the IMU did not feel."""
        self._estimate, self._tuning, self._support = estimate, tuning, support
        self._sources, self._bias_m = np.zeros(0, SOURCE_DTYPE), np.zeros(0)
        self._worst_ura_m = self._ionosphere_m2 = 0.0
        self._bound: Bound | None = None
        self._bank = Bank(*self._prior())
        self._coasting = CoastingCheck()
        self._modes = FaultModes(self._bank.blind, np.ones(1), 0.0)
        self._updated_ns, self._caught_up_ns = 0, estimate.t_ns
        noise = np.zeros((MOTION + 2, MOTION + 2))
        self._growth = Growth(np.eye(NAVIGATION, MOTION), noise, np.zeros(MOTION))

    def hear(self, effect: Effect) -> None:
        estimate = self._estimate
        if effect.dt_s:
            _grow(self._growth, estimate.motion, estimate.time_s, estimate.psd, effect.dt_s)
        elif effect.error is not None:
            np.add(self._growth.shift, effect.error[:MOTION], self._growth.shift)
            if self.detection:
                error = self.detection.error - effect.error[:MOTION]
                self.detection = self.detection._replace(error=error)

    def is_outdated_by(self, ranges: Records) -> bool:
        """Tell whether corrections have come or gone again, so that a new bank would do better."""
        return switch_back(self._sources, ranges)

    def is_due(self) -> bool:
        return self._estimate.t_ns - self._updated_ns >= _UPDATE_NS

    def take_epoch(self, ranges: Records, rows: Rows, baro: BaroHeight | None) -> Steps:
        """Update with measurements that the main filter has yet to fuse."""
        estimate, t_ns = self._estimate, self._estimate.t_ns
        assert rows.source is not None and rows.integrity_variance is not None
        offered, self._worst_ura_m = _chosen(
            rows.source, rows.offered, self._support, self._worst_ura_m
        )
        in_view = rows.source[: len(ranges)][offered[: len(ranges)]].tolist()
        if not in_view:
            return
        self._updated_ns = t_ns
        self._catch_up()
        yield
        has_changed = self._note_sources([*in_view, BARO] if baro else in_view)
        measured = rows.jacobian, rows.innovation, rows.variance, rows.integrity_variance
        height = (baro.height_m - estimate.llh[2], baro.integrity_m2) if baro else (math.nan, 0.0)
        batch, steps, self._ionosphere_m2 = bank_rows(
            ranges, measured, offered, height, self._sources, self._ionosphere_m2
        )
        disturb(self._bank.filters, steps)
        if has_changed:
            self._arrange()
        yield from self._bank.update(batch, float(self._tuning.profile.gate_sigma) + 1.0)
        self.contradicted = self._coasting.fails(self._bank.filters, t_ns)
        self._evaluate()

    def coast(self) -> None:
        if self._estimate.t_ns - self._updated_ns > _COAST_NS and len(self._sources):
            self._catch_up()
            self._evaluate()

    def bound(self) -> Bound | None:
        """Give the levels on the main filter's position as it is now, if there are any."""
        bound = self._bound
        return bound and bound.widened(published_jump(self._growth.shift, self._estimate.vel_n))

    def _note_sources(self, in_view: list[int]) -> bool:
        """Tell whether the bank has gained or lost one."""
        t_ns, known = self._estimate.t_ns, self._sources["source"].tolist()
        self._sources["seen_ns"][[source in in_view for source in known]] = t_ns
        forgot = self._forget()
        new = np.zeros(len(set(in_view).difference(known)), SOURCE_DTYPE)
        if len(new):
            new["source"], new["seen_ns"] = [each for each in in_view if each not in known], t_ns
            self._sources = np.concatenate([self._sources, new], dtype=SOURCE_DTYPE)
            for _ in new:
                self._bank.add_source()
        return forgot or len(new) > 0

    def _prior(self) -> tuple[Floats, Floats]:
        """Give the mean and the variances of a filter with no history."""
        estimate = self._estimate
        mean, sigma = np.zeros(MOTION), np.zeros(SHARED + 2 * len(self._sources))
        sigma[:ATTITUDE] = _OPEN_SIGMA
        if self._bound:
            sigma[:3] += self._bound.hpl_m + self._bound.vpl_m
        own_rad = np.sqrt(estimate.cov.diagonal()[ATTITUDE:NAVIGATION])
        sigma[ATTITUDE:NAVIGATION] = np.maximum(_OPEN_ATTITUDE_RAD, 1.5 * own_rad)
        sigma[GYRO_BIAS:INERTIAL] = self._tuning.grade.turn_on_sigmas
        sigma[TIME_OFFSET] = 3.0 * estimate.sigma(TIME_OFFSET, 1)
        mean[GYRO_BIAS:INERTIAL] = -estimate.x[GYRO_BIAS:INERTIAL]
        return mean, sigma**2 + process_variances(self._sources, self._ionosphere_m2)

    def _catch_up(self) -> None:
        dt_s, self._caught_up_ns = (
            (self._estimate.t_ns - self._caught_up_ns) * 1e-9,
            self._estimate.t_ns,
        )
        banks = self._bank.filters, self._coasting.coasts
        _catch_up(*banks, self._growth, self._sources, self._ionosphere_m2, dt_s)

    def _arrange(self) -> None:
        baro, sources = self._tuning.baro_support, self._sources["source"]
        system = np.where(sources == BARO, -1, sources // SYSTEM_STRIDE)
        prior = np.where(sources == BARO, baro.p_fault, self._support[system, P_SAT])
        self._bias_m = np.where(sources == BARO, baro.b_nom_m, self._support[system, B_NOM])
        everything = np.ones(len(sources), np.bool_)
        p_const, p_thres = self._support[:, P_CONST].copy(), self._tuning.operation.budget.p_thres
        removed, prior, rest = list_fault_modes(prior, system, p_const, everything, p_thres)
        rest += float(prior[MAX_FILTERS:].sum())
        self._modes = FaultModes(removed[:MAX_FILTERS], prior[:MAX_FILTERS], rest)
        self._bank.arrange(self._modes.removed, *self._prior())

    def _forget(self) -> bool:
        """Drop a source that has long gone, once the filter that never saw it agrees with all."""
        t_ns, blind = self._estimate.t_ns, self._bank.blind
        for slot, seen_ns in enumerate(self._sources["seen_ns"].tolist()):
            if t_ns - seen_ns < _FORGET_NS:
                continue
            bias_m = np.zeros(len(self._sources))
            compared = subsets(self._bank.filters, self._estimate.vel_n, bias_m)[0]
            apart_m = np.maximum(np.abs(compared.separation_m), compared.separation_sigma_m)
            agrees = (apart_m < _FORGOTTEN * compared.sigma_m[:, :1]).all(axis=0)
            if (agrees & blind[:, slot]).any():
                self._bank.remove_source(slot)
                self._sources = np.delete(self._sources, slot)
                return True
        return False

    def _evaluate(self) -> None:
        estimate, operation, modes = self._estimate, self._tuning.operation, self._modes
        levels, reach = _levels(
            self._bank.filters, estimate.vel_n, self._bias_m, *modes[1:], operation.budget
        )
        self.levels, self._bound = levels, None
        if levels.test_ratio > 1.0:
            self.detection = self._blame(levels)
            return
        if len(self._sources) > _MOST_SOURCES:
            self.detection = Detection([], levels.test_ratio, np.zeros(MOTION))
        if math.isfinite(sum(reach)):
            lifetime_ns = 2 * _COAST_NS + to_ns(self._tuning.settings.filter.buffer_s)
            self._bound = Bound(
                estimate.t_ns, *reach[:2], _OK, _NO_REASON, operation.hal_m, operation.val_m, True,
                *reach[2:], lifetime_ns, of_antenna=False,
            )  # fmt: skip

    def _blame(self, levels: Levels) -> Detection:
        """Choose the mode whose separation is largest, favouring few sources."""
        budget, filters = self._tuning.operation.budget, self._bank.filters
        compared = subsets(filters, self._estimate.vel_n, self._bias_m)[0]
        horizontal, vertical = threshold_factors(budget, levels.modes)
        thresholds_m = compared.separation_sigma_m * [[horizontal], [horizontal], [vertical]]
        ratio = np.nan_to_num(np.abs(compared.separation_m) / thresholds_m).max(axis=0)
        ratio[self._modes.prior <= budget.p_thres] = 0.0
        size = self._modes.removed.sum(axis=1)
        k = int(np.argmax(ratio * np.where(size > 1, 0.8, 1.0)))
        blamed = self._modes.removed[k] & (self._sources["seen_ns"] == self._updated_ns)
        error = np.nan_to_num(filters[k, :MOTION, -1])
        return Detection(self._sources["source"][blamed].tolist(), levels.test_ratio, error)


@kernel
def _chosen(source: Ints, offered: Bools, support: Floats, worst_m: float) -> tuple[Bools, float]:
    """Take on a poorer constellation only where the better ones have too few satellites.

    It would hardly lower the levels, and its fault modes would multiply the work. Gives the rows
    to use, and the worst URA that has been needed so far.
    """
    count, chosen = len(source) // 2, offered.copy()
    for row in range(count):
        ura_m, better = support[source[row] // SYSTEM_STRIDE, URA], 0
        for other in range(count):
            better += offered[other] and support[source[other] // SYSTEM_STRIDE, URA] < ura_m
        if offered[row] and better < _ENOUGH_SATELLITES:
            worst_m = max(worst_m, ura_m)
    for row in range(len(source)):
        chosen[row] &= support[source[row] // SYSTEM_STRIDE, URA] <= worst_m
    return chosen, worst_m


@kernel
def _grow(growth: Growth, motion: Motion, time_s: Floats, psd: Floats, dt_s: float) -> None:
    step, top, shift = motion.transition, np.zeros((NAVIGATION, MOTION)), np.zeros(NAVIGATION)
    for i in range(NAVIGATION):
        for m in range(MOTION):
            shift[i] += step[i, m] * growth.shift[m]
            if m < NAVIGATION:
                add_row(top, i, growth.transition, m, step[i, m])
            else:
                top[i, m] += step[i, m]
    for i in range(NAVIGATION):
        growth.shift[i] = shift[i]
        for m in range(MOTION):
            growth.transition[i, m] = top[i, m]
    propagate_covariance(growth.noise, step, motion.noise, time_s, psd, dt_s)


@kernel
def _catch_up(
    filters: Floats,
    coasts: Floats,
    growth: Growth,
    sources: Records,
    ionosphere_m2: float,
    dt_s: float,
) -> None:
    """Make every filter's time update, and start the growth afresh."""
    decay, fresh = processes_over(sources, ionosphere_m2, dt_s)
    transition, noise, shift = growth
    propagate(filters, transition, noise, shift, decay, fresh)
    propagate(coasts, transition, noise, shift, decay, fresh)
    restart_growth(transition, noise)
    for i in range(MOTION):
        shift[i] = 0.0


@kernel
def _levels(
    filters: Floats,
    vel_n: Vector,
    bias_m: Floats,
    prior: Floats,
    unmonitored: float,
    budget: Budget,
) -> tuple[Levels, tuple[float, float, float, float, float]]:
    """Also give the main filter's HPL and VPL, and their growth as in ``Bound``; inf for none."""
    compared, offset_n_m = subsets(filters, vel_n, bias_m)
    levels = bound_as_separated(compared, prior, unmonitored, budget, _SHARE)
    across_mps, down_mps, angle_rad = worst_errors(filters, prior, SIGMAS)
    hpl_m = levels.hpl_m + math.hypot(offset_n_m[0], offset_n_m[1])
    for state in range(ATTITUDE, NAVIGATION):
        if not (filters[0, state, state] < _LINEAR_RAD**2 and angle_rad < math.inf):
            hpl_m = math.inf
    acceleration_mps2 = _MOST_FORCE_MPS2 * min(angle_rad, 1.0)
    return levels, (
        hpl_m,
        levels.vpl_m + abs(offset_n_m[2]),
        across_mps,
        down_mps,
        acceleration_mps2,
    )
