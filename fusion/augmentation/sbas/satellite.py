"""What one SBAS satellite has said of one GPS satellite, and what that comes to at an instant."""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from fusion.augmentation.sbas import tables
from fusion.augmentation.sbas.messages import Covariance, Degradation, LongTerm
from fusion.augmentation.sbas.tables import ALERT_IODF, EN_ROUTE, SLOW_LIFE_S, Lack, since_end_s
from fusion.augmentation.sbas.udre_factor import covariance_factor
from fusion.earth.time import DAY_S
from fusion.earth.vectors import Vector

NEVER_S = -(10**9)
_RATE_SPANS = 8  # a rate is carried at most this many times as far as it was measured


class Common(NamedTuple):
    """What holds for every satellite at an instant."""

    t_s: float
    degradation: Degradation | None
    degradation_age_s: float
    lost_s: float
    """A UDREI from before this may have been withdrawn unheard."""
    sends_covariances: bool
    area_factor: float | None
    """``None`` while it is not known whether there is one."""


class _Fast(NamedTuple):
    t_s: int
    iodf: int
    correction_m: float


class Satellite:
    def __init__(self) -> None:
        self.udrei, self.udrei_s = tables.NOT_MONITORED, NEVER_S
        self.factors: tuple[int, int, int] = NEVER_S, tables.WORST_INDICATOR, 0
        """Of message 7: its time, the indicator and the system's latency."""
        self.covariance: tuple[int, Covariance] | None = None
        self._fast: deque[_Fast] = deque(maxlen=8)
        self._degrades_from_s = NEVER_S
        self._long_terms: list[tuple[int, LongTerm]] = []

    def take_fast(self, t_s: int, iodf: int, correction_m: float, udrei: int) -> None:
        if t_s > self.udrei_s:
            if udrei < tables.NOT_MONITORED:
                self._fast.append(_Fast(t_s, iodf, correction_m))
            self._degrades_from_s = t_s
            self._take_udrei(t_s, udrei)

    def take_integrity(self, t_s: int, iodf: int, udrei: int) -> None:
        """A bound on a correction that was missed says nothing of the last; a warning stands."""
        is_of_last = bool(self._fast) and iodf == self._fast[-1].iodf != ALERT_IODF
        is_warning = iodf == ALERT_IODF or udrei >= tables.NOT_MONITORED
        if t_s > self.udrei_s and (is_of_last or is_warning):
            self._degrades_from_s = t_s if is_of_last else self._degrades_from_s
            self._take_udrei(t_s, udrei)

    def take_long_term(self, t_s: int, message: LongTerm) -> None:
        """The last issue's is kept, since the next ephemeris may not have come yet."""
        others = [each for each in self._long_terms if each[1].iode != message.iode]
        self._long_terms = [(t_s, message), *others[:1]]

    def correction(
        self, common: Common, toward_e: Vector, has_issue: Callable[[int], bool]
    ) -> tables.Correction | Lack:
        t_s = common.t_s
        udrei_age_s = since_end_s(self.udrei_s, t_s)
        if udrei_age_s > EN_ROUTE * tables.UDRE_LIFE_S:
            return Lack.FAST
        if self.udrei >= tables.NOT_MONITORED:
            return Lack.MONITORING
        factors_s, indicator, latency_s = self.factors
        factors_age_s = max(since_end_s(factors_s, t_s), common.degradation_age_s)
        terms = common.degradation if factors_age_s <= EN_ROUTE * SLOW_LIFE_S else None
        indicator = indicator if terms else tables.WORST_INDICATOR
        fast = self._fast_terms(t_s, indicator, terms.b_rrc_m if terms else 0.0)
        if fast is None:
            return Lack.FAST
        rate_term_m, rate_error_m, fast_is_old = fast
        long_term = self._long_term(t_s, has_issue)
        if isinstance(long_term, Lack):
            return long_term
        long_s, message = long_term
        factor, factor_is_old = self._factor(common, toward_e)
        if factor is None and common.sends_covariances:
            return Lack.COVARIANCE

        since_s = 0.0
        if message.time_of_day_s is not None:
            since_s = math.remainder(t_s - message.time_of_day_s, DAY_S)
        long_is_old = since_end_s(long_s, t_s) > SLOW_LIFE_S
        sigma_m = tables.UDRE_SIGMA_M[self.udrei] * (1.0 if factor is None else factor)
        if terms is None or factor is None:
            variance_m2 = (sigma_m + tables.UNKNOWN_DEGRADATION_M) ** 2
        else:
            late_s = t_s - self._degrades_from_s + latency_s
            parts_m = (
                sigma_m,
                0.5 * tables.FAST_DEGRADATION_MPS2[indicator] * late_s**2,
                rate_error_m,
                _long_term_error_m(message, t_s - long_s, since_s, terms),
                terms.c_er_m if fast_is_old or long_is_old else 0.0,
            )
            variance_m2 = (math.hypot(*parts_m) if terms.rss_udre else sum(parts_m)) ** 2

        lack = None
        if self.udrei > tables.WORST_FOR_APPROACH:
            lack = Lack.MONITORING
        elif fast_is_old or udrei_age_s > tables.UDRE_LIFE_S or self.udrei_s < common.lost_s:
            lack = Lack.FAST
        elif long_is_old:
            lack = Lack.LONG_TERM
        elif factors_age_s > SLOW_LIFE_S:
            lack = Lack.DEGRADATION
        elif factor is None or factor_is_old:
            lack = Lack.COVARIANCE
        (x_m, y_m, z_m), (x_mps, y_mps, z_mps) = message.offset_e_m, message.velocity_e_mps
        last = self._fast[-1]
        return tables.Correction(
            message.iode,
            (x_m + x_mps * since_s, y_m + y_mps * since_s, z_m + z_mps * since_s),
            message.clock_m + message.drift_mps * since_s,
            last.correction_m,
            rate_term_m,
            variance_m2,
            max(t_s - last.t_s, 0.0),
            lack,
            terms is None or factor is None,
        )

    def _take_udrei(self, t_s: int, udrei: int) -> None:
        self.udrei, self.udrei_s = udrei, t_s
        if udrei >= tables.NOT_MONITORED:
            self._fast.clear()

    def _fast_terms(
        self, t_s: float, indicator: int, b_rrc_m: float
    ) -> tuple[float, float, bool] | None:
        """Give what the rate adds, its error, and whether it is too old for an approach."""
        if not self._fast:
            return None
        last, life_s = self._fast[-1], tables.FAST_LIFE_S[indicator]
        age_s = since_end_s(last.t_s, t_s)
        if age_s > EN_ROUTE * life_s or (indicator and len(self._fast) < 2):
            return None
        if indicator == 0:
            return 0.0, 0.0, age_s > life_s
        before = self._fast[-2]
        if last.iodf == ALERT_IODF:  # An alert is repeated each second: too close for a rate.
            earlier = list(self._fast)[:-1]
            before = min(earlier, key=lambda each: abs(last.t_s - each.t_s - life_s / 2))
        span_s, since_s = last.t_s - before.t_s, t_s - last.t_s
        if span_s > EN_ROUTE * life_s or age_s > _RATE_SPANS * span_s:
            return None
        acceleration_mps2, error_mps = tables.FAST_DEGRADATION_MPS2[indicator], 0.0
        is_old = age_s > life_s or span_s > life_s
        life_s = life_s * 3 // 2 if is_old else life_s
        if ALERT_IODF in (last.iodf, before.iodf):
            if uneven_s := abs(span_s - life_s / 2):
                error_mps = acceleration_mps2 * uneven_s / 2 + b_rrc_m / span_s
        elif (last.iodf - before.iodf) % 3 != 1:
            error_mps = acceleration_mps2 * life_s / 4 + b_rrc_m / span_s
        rate_mps = (last.correction_m - before.correction_m) / span_s
        return rate_mps * since_s, error_mps * abs(since_s), is_old

    def _long_term(
        self, t_s: float, has_issue: Callable[[int], bool]
    ) -> tuple[int, LongTerm] | Lack:
        lack = Lack.LONG_TERM
        for held in self._long_terms:
            if since_end_s(held[0], t_s) <= EN_ROUTE * SLOW_LIFE_S:
                if has_issue(held[1].iode):
                    return held
                lack = Lack.EPHEMERIS
        return lack

    def _factor(self, common: Common, toward_e: Vector) -> tuple[float | None, bool]:
        if not common.sends_covariances:
            return common.area_factor, False
        if self.covariance is None:
            return None, True
        age_s = since_end_s(self.covariance[0], common.t_s)
        if age_s > EN_ROUTE * SLOW_LIFE_S:
            return None, True
        rounding = common.degradation.c_covariance if common.degradation else 0.0
        return covariance_factor(self.covariance[1], toward_e, rounding), age_s > SLOW_LIFE_S


def _long_term_error_m(
    message: LongTerm, age_s: float, since_s: float, terms: Degradation
) -> float:
    if message.time_of_day_s is None:
        return terms.c_ltc_v0_m * (max(age_s, 0.0) // (terms.i_ltc_v0_s or 1))
    if 0.0 < since_s < terms.i_ltc_v1_s:
        return 0.0
    return terms.c_ltc_lsb_m + terms.c_ltc_v1_mps * max(-since_s, since_s - terms.i_ltc_v1_s)
