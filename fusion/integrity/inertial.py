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
from fusion.filter.updates import Effect, Rows, TimeUpdate, Update
from fusion.gnss.error_model import B_NOM, P_CONST, P_SAT, URA, lasting_support
from fusion.gnss.signals import SYSTEM_STRIDE
from fusion.inertial.motion import Motion, first_after, restart_growth
from fusion.inertial.samples import VIBRATION
from fusion.integrity.bank import SHARED, Bank, disturb, propagate, subsets, worst_errors
from fusion.integrity.bank_rows import (
    SOURCE_DTYPE,
    bank_rows,
    process_variances,
    processes_over,
    switch_back,
)
from fusion.integrity.bound import Bound
from fusion.integrity.coasting_check import CoastingCheck, VelocityStep
from fusion.integrity.constellations import CHECKING_SATELLITES, GPS, WATCHED_PRIOR, count_families
from fusion.integrity.fault_modes import FaultModes, list_fault_modes
from fusion.integrity.imu_model import OVERBOUND, Rectification, overbounding_noise, rectification
from fusion.integrity.levels import Levels, bound_as_separated
from fusion.numerics.arrays import Bools, Floats, Ints, Records
from fusion.numerics.compiled import kernel
from fusion.numerics.kalman import add_row
from fusion.numerics.steps import Steps
from fusion.operations import Budget
from fusion.solution import Integrity, Reason
from fusion.state.layout import (
    ATTITUDE,
    GYRO_BIAS,
    INERTIAL,
    MOTION,
    NAVIGATION,
    TIME_OFFSET,
    VELOCITY,
)
from fusion.tuning import BANK_SHARE, GROWTH_SHARE, Tuning

MAX_FILTERS = 256
_UPDATE_NS, _COAST_NS = to_ns(0.95), to_ns(1.2)
MEMORY_NS = to_ns(3600.0)
"""An older bank is replaced as soon as an epoch can vouch for a new one."""
_PRIORS_NS = to_ns(300.0)  # the priors grow with the bank's age, in steps of this
_EXPLAINING_PRIOR = 1e-6
_LONE_UPDATES = 20  # so long without other constellations, and GPS is no longer watched
_GROUND_LASTING_SHARE = 0.25  # an antenna that moves slowly keeps its reflections
_FORGET_NS = to_ns(120.0)
_FORGOTTEN = 0.2  # of the all-in-view sigma
_ENOUGH_SATELLITES = 14
_CONVICTING_ROWS = 3
_DECISIVE, _URGENT_RATIO = 6.0, 3.0  # of misfit; of the threshold
_MOST_SOURCES = 60
_FIX_SIGMAS = 5.0
# Wide enough to owe nothing to the ranges that went before.
OPEN_POSITION_M = 300.0
_OPEN_SIGMA = np.repeat([OPEN_POSITION_M, 30.0], 3)
_OPEN_ATTITUDE_RAD = np.radians([2.0, 2.0, 10.0])
_MOST_FORCE_MPS2 = 15.0
_OK, _NO_REASON = int(Integrity.OK), int(Reason.NONE)
_GROWTH_SHARE = 0.5 * GROWTH_SHARE / BANK_SHARE  # the other half is the epochs' levels'
_LINEAR_RAD = math.radians(20.0)


class Detection(NamedTuple):
    """The sources that are blamed, and the correction that takes their effect off the estimate."""

    sources: list[int]
    test_ratio: float
    error: Floats | None
    """``None`` if two constellations disagree, and neither can be blamed."""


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
        self._coasting, self._velocity_step = CoastingCheck(), VelocityStep()
        self._modes = FaultModes(self._bank.blind, np.ones(1), 0.0)
        self._updated_ns, self._caught_up_ns, self._born_ns = 0, estimate.t_ns, estimate.t_ns
        self._priors_ns, self._lone_updates, self._watches_gps = 0, _LONE_UPDATES, False
        self._rejected = self._bank.rejected
        self._rectification = rectification(tuning.grade)
        self._lasting_share = _GROUND_LASTING_SHARE if tuning.profile.code_sigma_m else 0.0
        noise = np.zeros((MOTION + 2, MOTION + 2))
        self._growth = Growth(np.eye(NAVIGATION, MOTION), noise, np.zeros(MOTION))

    def hear(self, update: Update, effect: Effect) -> None:
        estimate = self._estimate
        if isinstance(update, TimeUpdate):
            processes = estimate.time_s, estimate.psd
            _grow(
                self._growth, estimate.motion, processes, self._rectification, *update, effect.dt_s
            )
        elif effect.error is not None:
            np.add(self._growth.shift, effect.error[:MOTION], self._growth.shift)
            if self.detection and self.detection.error is not None:
                error = self.detection.error - effect.error[:MOTION]
                self.detection = self.detection._replace(error=error)

    def is_outdated_by(self, ranges: Records) -> bool:
        """Tell whether it is too old, or corrections have come or gone again."""
        is_old = self._estimate.t_ns - self._born_ns > MEMORY_NS
        return is_old or switch_back(self._sources, ranges)

    def rejects_gnss(self) -> bool:
        """Tell whether the latest epoch failed the gates in a way that no one source explains."""
        return bool(self._updated_ns and self._bank.rejected[self._likely()].all())

    def rules_out(self, apart_n_m: Vector, cov_m2: Floats) -> bool:
        """Tell whether a fix this far from the estimate is outside the levels, and not by noise."""
        bound, across_m, down_m = self.bound(), math.hypot(*apart_n_m[:2]), abs(apart_n_m[2])
        return bound is not None and (
            across_m > max(bound.hpl_m, _FIX_SIGMAS * math.sqrt(cov_m2[0, 0] + cov_m2[1, 1]))
            or down_m > max(bound.vpl_m, _FIX_SIGMAS * math.sqrt(cov_m2[2, 2]))
        )

    def witness(self) -> tuple[Floats, Floats]:
        """Give the error and covariance of the solution that has gone longest without GNSS."""
        self._catch_up()
        oldest = self._coasting.coasts[0]
        return oldest[:, -1].copy(), oldest[:, :MOTION].copy()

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
        has_stepped = self._velocity_step.persists(ranges, self._growth.shift[VELOCITY:ATTITUDE])
        self._catch_up()
        yield
        has_changed = self._note_sources([*in_view, BARO] if baro else in_view)
        has_changed |= self._note_gps_watch(rows.source[: len(ranges)], offered[: len(ranges)])
        measured = rows.jacobian, rows.innovation, rows.variance, rows.integrity_variance
        height = (baro.height_m - estimate.llh[2], baro.integrity_m2) if baro else (math.nan, 0.0)
        batch, steps, self._ionosphere_m2 = bank_rows(
            ranges,
            measured,
            offered,
            height,
            self._sources,
            self._ionosphere_m2,
            self._lasting_share,
        )
        disturb(self._bank.filters, steps)
        if has_changed or t_ns >= self._priors_ns:
            self._arrange()
        prior = self._bank.filters[0].copy()
        yield from self._bank.update(batch, float(self._tuning.profile.gate_sigma) + 1.0)
        if self.rejects_gnss():
            self._velocity_step.suspect(ranges, prior)
        self.contradicted = has_stepped or self._coasting.fails(
            self._bank.filters, self._likely(), t_ns
        )
        self._evaluate()
        self.detection = self._convict() or self.detection

    def coast(self) -> None:
        if self._estimate.t_ns - self._updated_ns > _COAST_NS and len(self._sources):
            self._catch_up()
            self._evaluate()

    def bound(self) -> Bound | None:
        """Give the levels on the main filter's position as it is now, if there are any."""
        bound = self._bound
        return bound and bound.widened(published_jump(self._growth.shift, self._estimate.vel_n))

    def _likely(self) -> Bools:
        return self._modes.prior > _EXPLAINING_PRIOR

    def _note_gps_watch(self, sats: Ints, offered: Bools) -> bool:
        """Tell whether the other constellations have just begun or ceased to check GPS."""
        others = count_families(sats // SYSTEM_STRIDE, offered)[1] + self._watches_gps
        self._lone_updates = 0 if others >= CHECKING_SATELLITES else self._lone_updates + 1
        before, self._watches_gps = self._watches_gps, self._lone_updates < _LONE_UPDATES
        return self._watches_gps != before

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
        sigma[GYRO_BIAS:INERTIAL] = OVERBOUND * np.array(self._tuning.grade.turn_on_sigmas)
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
        """A fault that has ended may still be in the filters, so the priors cover their life."""
        operation, baro = self._tuning.bank_operation, self._tuning.baro_support
        self._priors_ns, sources = self._estimate.t_ns + _PRIORS_NS, self._sources["source"]
        factor = operation.prior_factor((self._priors_ns - self._born_ns) * 1e-9)
        support = lasting_support(self._support, factor)
        system = np.where(sources == BARO, -1, sources // SYSTEM_STRIDE)
        prior = np.where(
            sources == BARO, 1.0 - (1.0 - baro.p_fault) ** factor, support[system, P_SAT]
        )
        self._bias_m = np.where(sources == BARO, baro.b_nom_m, support[system, B_NOM])
        p_const, p_thres, spent = support[:, P_CONST].copy(), operation.budget.p_thres, 0.0
        if self._tuning.watches_gps and self._watches_gps:
            p_const[GPS] = max(p_const[GPS], WATCHED_PRIOR)
        elif p_const[GPS] < p_thres:
            spent, p_const[GPS] = p_const[GPS], 0.0  # Its filter would only coast.
        everything = np.ones(len(sources), np.bool_)
        removed, prior, rest = list_fault_modes(prior, system, p_const, everything, p_thres - spent)
        rest += spent + float(prior[MAX_FILTERS:].sum())
        self._modes = FaultModes(removed[:MAX_FILTERS], prior[:MAX_FILTERS], rest)
        self._coasting.arrange(self._bank.arrange(self._modes.removed, *self._prior()))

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
        estimate, operation, modes = self._estimate, self._tuning.bank_operation, self._modes
        levels, reach = _levels(
            self._bank.filters, estimate.vel_n, self._bias_m, *modes[1:], operation.budget
        )
        self.levels, self._bound = levels, None
        if levels.test_ratio > 1.0 and (detection := self._blame(levels.test_ratio)):
            self.detection = detection
            return
        if len(self._sources) > _MOST_SOURCES:
            self.detection = Detection([], levels.test_ratio, np.zeros(MOTION))
        if math.isfinite(sum(reach)):
            lifetime_ns = 2 * _COAST_NS + to_ns(self._tuning.settings.filter.buffer_s)
            self._bound = Bound(
                estimate.t_ns, *reach[:2], _OK, _NO_REASON, operation.hal_m, operation.val_m, True,
                *reach[2:], lifetime_ns, of_antenna=False,
            )  # fmt: skip

    def _convict(self) -> Detection | None:
        """Blame a constellation that the IMU keeps contradicting while it bears the others out.

        A filter that has seen only honest satellites cannot have been led astray.
        """
        rejected, last_rejected, self._rejected = (
            self._bank.rejected,
            self._rejected,
            self._bank.rejected.copy(),
        )
        if rejected.max() < _CONVICTING_ROWS or len(rejected) != len(last_rejected):
            return None
        removed = self._modes.removed
        in_view = removed & (self._sources["seen_ns"] == self._updated_ns)
        is_wide = (in_view.sum(axis=1) >= CHECKING_SATELLITES) & (
            self._modes.prior >= WATCHED_PRIOR / 2
        )
        is_calm = is_wide & (rejected + last_rejected == 0)
        is_refuted = is_wide & (np.minimum(rejected, last_rejected) >= _CONVICTING_ROWS)
        if is_calm.sum() != 1 or not (is_refuted | is_calm)[is_wide].all() or not is_refuted.any():
            return None
        k, ratio = int(is_calm.argmax()), self.levels.test_ratio if self.levels else math.nan
        error = np.nan_to_num(self._bank.filters[k, :MOTION, -1])
        return Detection(self._sources["source"][in_view[k]].tolist(), ratio, error)

    def _blame(self, test_ratio: float) -> Detection | None:
        """Blame the mode whose filter fits best, unless another fits nearly as well.

        There is no hurry, since the levels take in the separations as they are. Filters that all
        reject an epoch part only because their gates keep different rows, which blames no source.
        """
        if self.contradicted or self.rejects_gnss():
            return None
        removed, prior = self._modes.removed, self._modes.prior
        in_view = removed & (self._sources["seen_ns"] == self._updated_ns)
        score = self._bank.misfit + _DECISIVE * (in_view.sum(axis=1) > 1)
        score[prior <= self._tuning.bank_operation.budget.p_thres] = score[0] = math.inf
        k = int(score.argmin())
        # A constellation counts whole, even if the epochs' test has begun to pick it apart.
        if in_view[k].sum() > 1 and removed[k].sum() >= CHECKING_SATELLITES:
            return Detection([], test_ratio, None)
        rivals = ~(removed & removed[k]).any(axis=1)
        is_clear = score[rivals].min() - score[k] > _DECISIVE or test_ratio > _URGENT_RATIO
        if in_view[k].any() and not is_clear:
            return None
        error = np.nan_to_num(self._bank.filters[k, :MOTION, -1])
        return Detection(self._sources["source"][in_view[k]].tolist(), test_ratio, error)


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
def _grow(
    growth: Growth,
    motion: Motion,
    processes: tuple[Floats, Floats],
    rectified: Rectification,
    until_ns: int,
    imu_t_ns: Ints,
    imu: Floats,
    dt_s: float,
) -> None:
    vibration_m2ps4 = imu[max(first_after(imu_t_ns, until_ns) - 1, 0), VIBRATION]
    noise, psd = overbounding_noise(motion, processes[1], rectified, vibration_m2ps4, dt_s)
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
    propagate_covariance(growth.noise, step, noise, processes[0], psd, dt_s)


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
    levels = bound_as_separated(compared, prior, unmonitored, budget, 1.0)
    growth_risk = (budget.phmi_vertical + budget.phmi_horizontal) / budget.tests * _GROWTH_SHARE
    across_mps, down_mps, angle_rad = worst_errors(filters, prior, growth_risk)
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
