"""Solution separation on the inertial solution itself.

The bank takes the main filter's trajectory as its point of linearisation and nothing else, so the
main filter's gate, barometer and motion constraints cannot spoil a level: they only add the
distance between its position and the bank's.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from fusion.baro.height import BARO
from fusion.earth.time import to_ns
from fusion.filter.estimate import Estimate, Rows, published_jump
from fusion.filter.propagation import propagate_covariance
from fusion.gnss.error_model import B_NOM, P_CONST, P_SAT, URA
from fusion.gnss.signals import SYSTEM_STRIDE
from fusion.integrity.bank import SHARED, VERTICAL_DELAY, Bank, propagate, subsets, worst_errors
from fusion.integrity.bank_rows import BaroResidual, Processes, bank_rows
from fusion.integrity.bound import SIGMAS, Bound
from fusion.integrity.coasting_check import CoastingCheck
from fusion.integrity.fault_modes import FaultModes, list_fault_modes
from fusion.integrity.levels import Levels, Subsets, bound_as_separated, threshold_factors
from fusion.numerics.arrays import Bools, Floats, Records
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
_LINEAR_RAD = math.radians(20.0)


@dataclass(frozen=True, slots=True)
class Detection:
    """The sources that are blamed, and the correction that takes their effect off the estimate."""

    sources: list[int]
    test_ratio: float
    error: Floats


class Growth:
    """What has happened to the main filter's motion states since the bank last caught up."""

    def __init__(self, t_ns: int) -> None:
        self.t_ns = t_ns
        self.transition, self.shift = np.eye(MOTION), np.zeros(MOTION)
        self._noise = np.zeros((MOTION + 2, MOTION + 2))  # with room for the clock

    @property
    def noise(self) -> Floats:
        return np.ascontiguousarray(self._noise[:MOTION, :MOTION])

    def advanced(self, estimate: Estimate, dt_s: float) -> None:
        step, noise = estimate.motion.transition, estimate.motion.noise
        self.transition[:NAVIGATION] = step @ self.transition
        self.shift[:NAVIGATION] = step @ self.shift
        propagate_covariance(self._noise, step, noise, estimate.time_s, estimate.psd, dt_s)

    def corrected(self, error: Floats) -> None:
        self.shift += error[:MOTION]


class InertialMonitor:
    """One bank's life: from alignment, an exclusion or a reset until the next."""

    def __init__(self, estimate: Estimate, tuning: Tuning, support: Floats) -> None:
        self.levels: Levels | None = None
        self.detection: Detection | None = None
        self.contradicted = False
        """Whether GNSS has moved in a way that the IMU did not feel."""
        self._estimate, self._tuning, self._support = estimate, tuning, support
        self._sources: list[int] = []
        self._worst_ura_m = 0.0
        self._seen_ns: dict[int, int] = {}
        self._bias_m = np.zeros(0)
        self._processes = Processes()
        self._bound: Bound | None = None
        self._bank = Bank(*self._prior())
        self._coasting = CoastingCheck()
        self._modes = FaultModes(self._bank.blind, np.ones(1), 0.0)
        self._updated_ns = 0
        estimate.follower = self._growth = Growth(estimate.t_ns)

    @property
    def shift(self) -> Floats:
        """What the main filter has corrected since the bank was last evaluated."""
        return self._growth.shift

    def is_outdated_by(self, ranges: Records) -> bool:
        """Tell whether corrections have come or gone again, so that a new bank would do better."""
        return self._processes.switch_back(ranges)

    def take_epoch(self, ranges: Records, rows: Rows, baro: BaroResidual | None) -> None:
        """Update, once a second, with measurements that the main filter has yet to fuse."""
        t_ns = self._estimate.t_ns
        if t_ns - self._updated_ns < _UPDATE_NS or not rows.kept.any():
            return
        self._updated_ns = t_ns
        self._catch_up()
        rows = replace(rows, kept=rows.kept & np.tile(self._chosen(ranges, rows), 2))
        in_view = ranges["sat"][rows.kept[: len(ranges)]].tolist() + [BARO] * (baro is not None)
        self._seen_ns.update(dict.fromkeys(in_view, t_ns))
        forgot = self._forget()
        new = [source for source in in_view if source not in self._sources]
        for source in new:
            self._sources.append(source)
            self._bank.add_source()
        batch, steps = bank_rows(ranges, rows, baro, self._sources, self._processes)
        self._bank.disturb(steps)
        if forgot or new:
            self._arrange()
        self._bank.update(batch, float(self._tuning.profile.gate_sigma) + 1.0)
        self.contradicted = self._coasting.fails(self._bank.filters, t_ns)
        self._evaluate()

    def take_tick(self) -> None:
        if self._estimate.t_ns - self._updated_ns > _COAST_NS and self._sources:
            self._catch_up()
            self._evaluate()

    def bound(self) -> Bound | None:
        """Give the levels on the main filter's position as it is now, if there are any."""
        return self._bound and self._bound.widened(published_jump(self.shift, self._estimate.vel_n))

    def _chosen(self, ranges: Records, rows: Rows) -> Bools:
        """Take on a poorer constellation only where the better ones have too few satellites.

        It would hardly lower the levels, and its fault modes would multiply the work.
        """
        ura_m = self._support[ranges["sat"] // SYSTEM_STRIDE, URA]
        needed_m = np.sort(ura_m[rows.kept[: len(ranges)]])[:_ENOUGH_SATELLITES][-1]
        self._worst_ura_m = max(self._worst_ura_m, float(needed_m))
        return ura_m <= self._worst_ura_m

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
        variance = sigma**2
        variance[VERTICAL_DELAY:] = self._processes.variances(self._sources)
        return mean, variance

    def _catch_up(self) -> None:
        growth, t_ns = self._growth, self._estimate.t_ns
        decay, fresh = self._processes.over((t_ns - growth.t_ns) * 1e-9, self._sources)
        motion = growth.transition[:NAVIGATION], growth.noise, growth.shift
        propagate(self._bank.filters, *motion, decay, fresh)
        self._coasting.propagate(*motion)
        self._estimate.follower = self._growth = Growth(t_ns)

    def _arrange(self) -> None:
        baro, sources = self._tuning.baro_support, np.array(self._sources)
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
        for slot, source in enumerate(self._sources):
            if t_ns - self._seen_ns[source] < _FORGET_NS:
                continue
            bias_m = np.zeros(len(self._sources))
            compared = subsets(self._bank.filters, self._estimate.vel_n, bias_m)[0]
            apart_m = np.maximum(np.abs(compared.separation_m), compared.separation_sigma_m)
            agrees = (apart_m < _FORGOTTEN * compared.sigma_m[:, :1]).all(axis=0)
            if (agrees & blind[:, slot]).any():
                self._bank.remove_source(slot)
                self._processes.forget(source)
                del self._sources[slot], self._seen_ns[source]
                return True
        return False

    def _evaluate(self) -> None:
        estimate, operation, modes = self._estimate, self._tuning.operation, self._modes
        compared, offset_n_m = subsets(self._bank.filters, estimate.vel_n, self._bias_m)
        levels = bound_as_separated(
            compared, modes.prior, modes.unmonitored, operation.budget, _SHARE
        )
        self.levels, self._bound = levels, None
        if levels.test_ratio > 1.0:
            self.detection = self._blame(compared, levels)
            return
        if len(self._sources) > _MOST_SOURCES:
            self.detection = Detection([], levels.test_ratio, np.zeros(MOTION))
        across_mps, down_mps, angle_rad = worst_errors(
            self._bank.filters, modes.prior > 0.0, SIGMAS
        )
        tilt_rad = math.sqrt(self._bank.filters[0].diagonal()[ATTITUDE:NAVIGATION].max())
        if math.isfinite(levels.hpl_m + levels.vpl_m + angle_rad) and tilt_rad < _LINEAR_RAD:
            self._bound = Bound(
                t_ns=estimate.t_ns,
                hpl_m=levels.hpl_m + math.hypot(offset_n_m[0], offset_n_m[1]),
                vpl_m=levels.vpl_m + abs(float(offset_n_m[2])),
                integrity=int(Integrity.OK),
                reason=int(Reason.NONE),
                hal_m=operation.hal_m,
                val_m=operation.val_m,
                trusted=True,
                across_mps=across_mps,
                down_mps=down_mps,
                acceleration_mps2=_MOST_FORCE_MPS2 * min(angle_rad, 1.0),
                lifetime_ns=2 * _COAST_NS + to_ns(self._tuning.settings.filter.buffer_s),
                of_antenna=False,
            )

    def _blame(self, compared: Subsets, levels: Levels) -> Detection:
        """Choose the mode whose separation is largest, favouring few sources."""
        horizontal, vertical = threshold_factors(self._tuning.operation.budget, levels.modes)
        thresholds_m = compared.separation_sigma_m * np.array(
            [[horizontal], [horizontal], [vertical]]
        )
        ratio = np.nan_to_num(np.abs(compared.separation_m) / thresholds_m).max(axis=0)
        ratio[self._modes.prior <= self._tuning.operation.budget.p_thres] = 0.0
        size = self._modes.removed.sum(axis=1)
        k = int(np.argmax(ratio * np.where(size > 1, 0.8, 1.0)))
        sources = [self._sources[slot] for slot in np.flatnonzero(self._modes.removed[k])]
        in_view = [source for source in sources if self._seen_ns[source] == self._updated_ns]
        error = np.nan_to_num(self._bank.filters[k, :MOTION, -1])
        return Detection(in_view, levels.test_ratio, error)
