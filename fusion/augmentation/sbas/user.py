"""The SBAS service: chooses a broadcast, corrects GPS L1 C/A with it and bounds the position."""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from fusion.augmentation.sbas import levels
from fusion.augmentation.sbas.broadcast import Broadcast
from fusion.augmentation.sbas.forbidden import Forbidden
from fusion.augmentation.sbas.inbox import Inbox
from fusion.augmentation.sbas.issues import Issues
from fusion.augmentation.sbas.ranging import Ranging, view
from fusion.augmentation.sbas.rows import Sight, put_corrections, sights
from fusion.augmentation.service import Context, Corrected, Rover
from fusion.earth.time import to_ns
from fusion.earth.vectors import ZERO, Vector, norm
from fusion.earth.wgs84 import moved
from fusion.gnss.ranges import RANGE_DTYPE, locate_satellites
from fusion.gnss.signals import SYSTEM_STRIDE, System
from fusion.measurements import OBSERVATION_DTYPE, Ephemerides, Klobuchar, Measurement, SbasFrame
from fusion.numerics.arrays import Records, copied
from fusion.solution import Corrections, ServiceReport, Severity

_SMOOTHING_S = 100.0  # the grid's bounds allow for no more lag than this
_LINEAR_M = 100.0
_SURVEY_NS = to_ns(10.0)
_WORTH_A_CHANGE = 0.8
_NONE, _EN_ROUTE, _APPROACH = range(3)


class _Sky(NamedTuple):
    """An epoch before any correction."""

    smoothed: Records
    ranges: Records
    sights: list[Sight]
    llh: Vector


class _Offer(NamedTuple):
    """What one broadcast makes of an epoch."""

    prn: int
    grade: int
    waiting: str | None
    ranges: Records
    rangings: list[Ranging]
    used: list[Ranging]
    fit: levels.Fit | None = None


class Sbas:
    """It gives an approach's levels where it can, and else the horizontal one for en route."""

    def __init__(self, context: Context) -> None:
        tuning = context.tuning
        self._settings, self._operation = tuning.settings.corrections.sbas, tuning.operation
        self._log = context.log
        smoothing_s = min(tuning.profile.smoothing_s, _SMOOTHING_S)
        self._front_end = context.own_front_end("single", smoothing_s)
        self._front_end.selection.requested[System.GPS + 1 :] = False
        self._has_two_bands = tuning.profile.ionosphere == "dual"
        self._best_grade = _APPROACH if math.isfinite(tuning.operation.val_m) else _EN_ROUTE
        self._inbox = Inbox(self._settings, context.log.counters)
        self._issues = Issues(self._front_end.ephemerides)
        self._prn, self._grade, self._survey_ns = 0, _NONE, 0
        self._told_prn = 0
        self._forbidden = Forbidden(context.log)

    def take(self, measurement: Measurement) -> None:
        match measurement:
            case SbasFrame():
                self._inbox.take(measurement)
            case Ephemerides() if (measurement.records["sat"] < SYSTEM_STRIDE).any():
                self._issues.refresh()
            case Klobuchar():
                self._front_end.set_ionosphere(measurement)

    def correct(self, rover: Rover) -> Corrected:
        smoothed = self._front_end.smoothed(rover.epoch)
        smoothed = smoothed[: bisect_left(smoothed["sat"].tolist(), SYSTEM_STRIDE)]
        heard, t_s = self._inbox.heard(rover.t_ns), rover.t_ns * 1e-9
        safe = {prn: each for prn, each in heard.items() if not each.is_unsafe(t_s)}
        usable = heard if self._settings.test_mode else safe
        self._forbidden.listen(usable.values())
        if usable:
            sky = self._sky(smoothed, rover, rover.llh)
            offer = self._choose(usable, sky, rover)
            offer, llh = self._settle(offer, usable[offer.prn], sky, rover)
            ranges, report = offer.ranges, self._report(offer, llh, offer.prn in safe, rover)
        else:
            self._grade = _NONE
            waiting = _in_test(list(heard)) if heard else self._inbox.silence()
            ranges, report = smoothed, ServiceReport(waiting=waiting)
        self._forbidden.take_out(ranges, rover.t_ns)
        return Corrected(ranges, report)

    def _sky(self, smoothed: Records, rover: Rover, llh: Vector) -> _Sky:
        ranges, t_ns = copied(smoothed), int(rover.epoch.t_receiver_ns)
        locate_satellites(ranges, self._front_end.ephemerides.current(t_ns)[0], t_ns)
        self._front_end.observe(ranges, llh, rover.vel_n, rover.t_ns)
        observations = np.ascontiguousarray(rover.epoch.observations)
        return _Sky(smoothed, ranges, sights(ranges, observations, llh, self._forbidden.flags), llh)

    def _choose(self, usable: dict[int, Broadcast], sky: _Sky, rover: Rover) -> _Offer:
        """Stay with one broadcast, but compare the others now and then, and when it falters."""
        held = usable.get(self._prn)
        best = self._offer(self._prn, held, sky, rover) if held else None
        is_due = rover.t_ns >= self._survey_ns
        if best is None or best.grade < self._grade or is_due:
            self._survey_ns = rover.t_ns + _SURVEY_NS
            others = (prn for prn in sorted(usable) if prn != self._prn)
            offers = [self._offer(prn, usable[prn], sky, rover) for prn in others]
            best = max([best, *offers] if best else offers, key=self._merit)
        self._prn, self._grade = best.prn, best.grade
        return best

    def _merit(self, offer: _Offer) -> tuple[int, float]:
        if offer.fit is None:
            return _NONE, len(offer.rangings)
        size_m = offer.fit.sigma_up_m if offer.grade == _APPROACH else offer.fit.major_m
        return offer.grade, -size_m * (_WORTH_A_CHANGE if offer.prn == self._prn else 1.0)

    def _offer(self, prn: int, broadcast: Broadcast, sky: _Sky, rover: Rover) -> _Offer:
        seen = view(broadcast, sky.sights, sky.llh, rover.t_ns, self._issues)
        rangings = seen.rangings
        if len(rangings) >= levels.FEWEST:
            ranges = self._corrected(rangings, sky, rover)
            for grade in range(self._best_grade, _NONE, -1):
                used = [each for each in rangings if grade == _EN_ROUTE or each.lack is None]
                if fit := levels.fit(ranges, [each.sight.row for each in used]):
                    waiting = None if grade == self._best_grade else seen.wanting()
                    return _Offer(prn, grade, waiting, ranges, rangings, used, fit)
        return _Offer(prn, _NONE, seen.wanting(), sky.ranges, rangings, [])

    def _corrected(self, rangings: list[Ranging], sky: _Sky, rover: Rover) -> Records:
        older = [each for each in rangings if each.correction.iode != each.sight.iode]
        ranges = copied(sky.smoothed if older else sky.ranges)
        if older:
            t_ns, iodes = int(rover.epoch.t_receiver_ns), {}
            for sight, correction, *_ in older:
                ranges["iode"][sight.row] = iodes[sight.sat] = correction.iode
            current = self._front_end.ephemerides.current(t_ns)[0]
            locate_satellites(ranges, self._issues.table(current, iodes, rover.t_ns), t_ns)
        put_corrections(ranges, np.array([each.terms() for each in rangings]))
        self._front_end.observe(ranges, sky.llh, rover.vel_n, rover.t_ns)
        return ranges

    def _settle(
        self, offer: _Offer, broadcast: Broadcast, sky: _Sky, rover: Rover
    ) -> tuple[_Offer, Vector | None]:
        """Give the position too, having started again from it if the guess was far off."""
        for _ in range(4):
            if offer.fit is None:
                break
            llh = moved(sky.llh, offer.fit.step_n_m)
            if norm(offer.fit.step_n_m) <= _LINEAR_M:
                return offer, llh
            sky = self._sky(sky.smoothed, rover, llh)
            offer = self._offer(offer.prn, broadcast, sky, rover)
        return offer, None

    def _report(
        self, offer: _Offer, llh: Vector | None, is_safe: bool, rover: Rover
    ) -> ServiceReport:
        fit, details = offer.fit, dict[str, float | int | str](prn=offer.prn)
        if fit is None or llh is None:
            offer.ranges["corrected"] = False
            return ServiceReport(waiting=offer.waiting or "ranges that agree", details=details)
        if offer.prn != self._told_prn:
            self._told_prn, message = offer.prn, f"SBAS corrections are from PRN {offer.prn}"
            self._log.tell(rover.t_ns, "sbas_satellite", Severity.INFO, message, prn=offer.prn)
        is_fused = self._hand_over(offer, rover.epoch.observations, is_safe)
        is_approach = offer.grade == _APPROACH
        details.update(test_ratio=fit.test_ratio, corrected=len(offer.rangings))
        report = ServiceReport(
            state="test" if not is_safe else "approach" if is_approach else "en_route",
            waiting=offer.waiting,
            corrections=Corrections.SBAS if is_fused else Corrections.NONE,
            llh=llh,
            hpl_m=fit.major_m * (levels.K_APPROACH if is_approach else levels.K_EN_ROUTE),
            vpl_m=fit.sigma_up_m * levels.K_VERTICAL if is_approach else math.nan,
            hal_m=self._operation.hal_m,
            val_m=self._operation.val_m,
            satellites=len(offer.used),
            age_s=max(each.correction.age_s for each in offer.used),
            details=details,
        )
        if fit.test_ratio > 1.0:
            message = "the ranges contradict the SBAS's bounds on them: it gives no levels"
            self._log.warn_seldom(rover.t_ns, "sbas_misfit", message)
        return report if is_safe and fit.test_ratio <= 1.0 else report.without_levels()

    def _hand_over(self, offer: _Offer, observations: Records, is_safe: bool) -> bool:
        """Leave marked the ranges that the node does better with, and tell whether there are any.

        Corrected ranges have a clock of their own, which costs geometry. Half a correction does
        not pay for that, and is worse than a range from two bands. A broadcast under test gives
        none: the node's levels would rest on variances that nobody vouches for.
        """
        halves = [
            each.sight
            for each in offer.rangings
            if each.ionosphere_m is None or each.correction.is_penalised
        ]
        if not is_safe or len(offer.rangings) - len(halves) < levels.FEWEST:
            offer.ranges["corrected"] = False
            return False
        if halves and self._has_two_bands:
            second = (observations["band"] != 1) & (observations["pseudorange_m"] > 0.0)
            dual = set(observations["sat"][second].tolist())
            offer.ranges["corrected"][[each.row for each in halves if each.sat in dual]] = False
        return True


def _in_test(prns: list[int]) -> str:
    names = ", ".join(map(str, sorted(prns)))
    return f"an SBAS that does not send message 0, as PRN {names} does (corrections.sbas.test_mode)"


def warm_up() -> None:
    """Compile what a warm-up run without frames does not reach."""
    ranges = np.zeros(levels.FEWEST, RANGE_DTYPE)
    sights(ranges, np.zeros(0, OBSERVATION_DTYPE), ZERO, np.zeros(SYSTEM_STRIDE, np.bool_))
    put_corrections(ranges, np.zeros((1, 7)))
    levels.fit(ranges, list(range(levels.FEWEST)))
    norm(moved(ZERO, ZERO))
