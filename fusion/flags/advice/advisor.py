"""The search: fly each candidate, drop those that flag, and take the least time."""

import math
from dataclasses import replace

import numpy as np
from msgspec import structs

from fusion.flags.advice.advice import Advice, Conflict
from fusion.flags.advice.judge import Judge
from fusion.flags.advice.manoeuvres import Manoeuvre, Path, Situation, fly
from fusion.flags.advice.traffic import Traffic
from fusion.numerics.arrays import Floats, Records
from fusion.prediction.airframe import Obscuration
from fusion.prediction.levels import LevelPredictor
from fusion.settings import FlagSettings, Settings

_SLOWEST_MPS = 5.0  # below this, a bank does not turn the track
_BANK_STEP_DEG = 5
_BANKED_RAD = math.radians(5.0)
_ESCAPE_TURNS_DEG = (15, 30, 45, 60, 90, 135, 180)
_ESCAPE_RESERVE = 1.1  # of the minima, as no one flies a path exactly


class Advisor:
    """A pure function of the situation. Call ``advise`` when a caution rises."""

    def __init__(self, settings: Settings, predictor: LevelPredictor | None = None) -> None:
        self.settings = settings.advice
        self.traffic = Traffic(settings.advice)
        self._flies = settings.platform.profile in ("aircraft", "uav")
        self._flags = structs.replace(settings.flags or FlagSettings(), enabled=True)
        self._obscuration = Obscuration.from_settings(settings.airframe)
        self._predictor = predictor or LevelPredictor(settings)

    def advise(self, now: Situation) -> Advice | None:
        """Give advice, unless the platform is not flying or its attitude is unknown."""
        known = np.isfinite([now.llh, now.vel_n_mps, now.euler_rad]).all()
        if not (self.settings.enabled and self._flies and known and now.speed_mps >= _SLOWEST_MPS):
            return None
        judge = Judge(now, self.settings, self._flags, self._obscuration, self._predictor)
        bank_rad = self._largest_bank_rad(now, judge)
        if conflict := self.conflict(now):
            return self._escape(now, judge, bank_rad, conflict)
        return Advice(bank_rad, self._quickest_turn(now, judge, bank_rad))

    def conflict(self, now: Situation) -> Conflict | None:
        """Give the first loss of separation on flying straight on, or on finishing the turn."""
        if not self.traffic or not math.isfinite(now.hpl_m + now.vpl_m):
            return None
        now = replace(now, euler_rad=np.nan_to_num(now.euler_rad))
        manoeuvres, bank_rad = [Manoeuvre()], abs(float(now.euler_rad[0]))
        if bank_rad > _BANKED_RAD and now.speed_mps >= _SLOWEST_MPS:
            manoeuvres.append(Manoeuvre(self._intended_rad(now), bank_rad))
        found = []
        for manoeuvre in manoeuvres:
            path = self._fly(now, manoeuvre, self.settings.traffic_look_ahead_s)
            rows = self.traffic.separation(path.t_ns, path.llh, now.hpl_m, now.vpl_m)
            ahead_s = (path.t_ns - now.t_ns) * 1e-9
            lost = (rows["ratio"] < 1.0) & (ahead_s <= self.settings.traffic_look_ahead_s)
            if lost.any():
                first = int(lost.argmax())
                same = rows[lost & (rows["aircraft"] == rows["aircraft"][first])]
                aircraft, *distances_m, _ = same[same["ratio"].argmin()].tolist()
                found.append(
                    Conflict(self.traffic.names[aircraft], float(ahead_s[first]), *distances_m)
                )
        return min(found, key=lambda conflict: conflict.in_s, default=None)

    def _fly(self, now: Situation, manoeuvre: Manoeuvre, until_s: float = 0.0) -> Path:
        return fly(now, manoeuvre, math.radians(self.settings.roll_rate_dps), until_s)

    def _intended_rad(self, now: Situation) -> float:
        return now.turn_rad or math.copysign(math.radians(self.settings.turn_deg), now.euler_rad[0])

    def _banks_rad(self, step_deg: int, also_rad: float | None = None) -> list[float]:
        limit_deg = self.settings.max_bank_deg
        banks = {
            math.radians(deg) for deg in (*range(step_deg, int(limit_deg), step_deg), limit_deg)
        }
        return sorted(banks | {also_rad} if also_rad else banks)

    def _largest_bank_rad(self, now: Situation, judge: Judge) -> float | None:
        """Raise the bank of a whole circle until it flags, so that lesser banks are safe too."""
        level, circle_rad = _wings_level(now), math.copysign(math.tau, self._intended_rad(now))
        if not judge.is_clear(self._fly(level, Manoeuvre())):
            return None
        good_rad, bad_rad = 0.0, math.inf
        for step_deg in (_BANK_STEP_DEG, 1):
            for bank_rad in self._banks_rad(step_deg):
                if good_rad < bank_rad < bad_rad:
                    if judge.is_clear(self._fly(level, Manoeuvre(circle_rad, bank_rad))):
                        good_rad = bank_rad
                    else:
                        bad_rad = bank_rad
        return good_rad

    def _quickest_turn(self, now: Situation, judge: Judge, safe_rad: float | None) -> Path | None:
        """Reach the intended track, the long way round if the short way must be very gentle."""
        if safe_rad is None:
            return None
        if not judge.is_clear(_first_instant(self._fly(now, Manoeuvre()))):
            now = replace(_wings_level(now), turn_rad=self._intended_rad(now))
        turn_rad = self._intended_rad(now)
        turns_rad = [turn_rad]
        if abs(turn_rad) < math.tau:
            turns_rad.append(turn_rad - math.copysign(math.tau, turn_rad))
        until_s = self.settings.traffic_look_ahead_s if self.traffic else 0.0
        paths = [
            self._fly(now, Manoeuvre(turn_rad, bank_rad), until_s)
            for turn_rad in turns_rad
            for bank_rad in self._banks_rad(_BANK_STEP_DEG, safe_rad)
        ]
        for path in sorted(paths, key=lambda path: path.duration_s):
            if judge.is_clear(path) and self._ratios(now, path, judge.levels(path)).min() >= 1.0:
                return path
        return None

    def _ratios(self, now: Situation, path: Path, levels: Records | None = None) -> Floats:
        """Judge with the larger of the present levels and those that the path would have."""
        hpl_m, vpl_m = now.hpl_m, now.vpl_m
        if levels is not None:
            hpl_m, vpl_m = np.fmax(levels["hpl_m"], hpl_m), np.fmax(levels["vpl_m"], vpl_m)
        return np.asarray(self.traffic.separation(path.t_ns, path.llh, hpl_m, vpl_m)["ratio"])

    def _escape(
        self, now: Situation, judge: Judge, bank_rad: float | None, conflict: Conflict
    ) -> Advice:
        # Twice the look-ahead, or putting the conflict off would pass for resolving it.
        until_s = 2.0 * self.settings.traffic_look_ahead_s
        paths = [self._fly(now, manoeuvre, until_s) for manoeuvre in self._escapes(now, bank_rad)]
        paths.sort(key=lambda path: (path.duration_s, path.manoeuvre.climb_mps is not None))
        ratios = []
        for path in paths:
            ratios.append(self._ratios(now, path))
            if ratios[-1].min() < _ESCAPE_RESERVE or not judge.is_clear(path):
                continue
            if self._ratios(now, path, judge.levels(path)).min() >= _ESCAPE_RESERVE:
                return Advice(bank_rad, path, conflict)

        def merit(k: int) -> tuple[bool, bool, float, float]:
            """Separation first. Once it is lost, the widest miss, then the soonest way out."""
            path, least = paths[k], float(ratios[k].min())
            clear = least >= 1.0 and judge.is_clear(path)
            clear = clear and self._ratios(now, path, judge.levels(path)).min() >= 1.0
            lost_ns = path.t_ns[ratios[k] < 1.0].max(initial=now.t_ns) - now.t_ns
            return clear, least >= 1.0, round(min(least, 2.0), 2), -float(lost_ns)

        best = max(range(len(paths)), key=merit)
        clear, separates, *_ = merit(best)
        flagged = not (clear if separates else judge.is_clear(paths[best]))
        return Advice(bank_rad, paths[best], conflict, flagged, separates)

    def _escapes(self, now: Situation, safe_rad: float | None) -> list[Manoeuvre]:
        settings, climbs_mps = self.settings, list[float | None]([None])
        climbs_mps += [rate for rate in (settings.climb_mps, -settings.descent_mps) if rate]
        climbs_mps += [0.0] if abs(now.vel_n_mps[2]) > 1.0 else []
        turns = [(0.0, 0.0)] + [
            (side * math.radians(turn_deg), bank_rad)
            for turn_deg in _ESCAPE_TURNS_DEG
            for bank_rad in self._banks_rad(3 * _BANK_STEP_DEG, safe_rad)
            for side in (1.0, -1.0)  # Between equals, aircraft give way to the right.
        ]
        return [Manoeuvre(*turn, climb_mps) for turn in turns for climb_mps in climbs_mps]


def _wings_level(now: Situation) -> Situation:
    return replace(now, euler_rad=now.euler_rad * np.array([0.0, 1.0, 1.0]))


def _first_instant(path: Path) -> Path:
    return Path(
        path.manoeuvre, 0.0, path.t_ns[:1], path.llh[:1], path.vel_n_mps[:1], path.euler_rad[:1]
    )
