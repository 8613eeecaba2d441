"""Joins the live flags to the advisor: advice goes with a caution, and traffic raises a flag."""

from dataclasses import replace

import numpy as np

from fusion.earth.time import NS_PER_S
from fusion.flags.advice.advice import Conflict
from fusion.flags.advice.advisor import Advisor
from fusion.flags.advice.manoeuvres import Situation
from fusion.flags.board import Finding
from fusion.flags.causes import Cause
from fusion.flags.sky import Sky
from fusion.numerics.arrays import Floats, Record
from fusion.settings import Settings

SEPARATION = int(Cause.SEPARATION)


class Counsel:
    """``euler_rad`` is the array in which the present attitude is kept."""

    def __init__(self, settings: Settings, sky: Sky, euler_rad: Floats) -> None:
        self._sky, self._euler_rad = sky, euler_rad
        self._advisors = {each: Advisor(settings, each) for each in {sky.aided, sky.unaided}}
        self.has_traffic = bool(self._advisors[sky.unaided].traffic)
        self._conflict: Conflict | None = None
        self._second = 0

    def separation(self, row: Record) -> list[Finding]:
        """Look for a conflict once a second. While there is no level, the last finding stands."""
        advisor, second = self._advisors[self._sky.predictor], int(row["t_ns"]) // NS_PER_S
        if advisor.traffic and second != self._second and np.isfinite(row["hpl_m"] + row["vpl_m"]):
            self._second, self._conflict = second, advisor.conflict(self._situation(row))
        if (conflict := self._conflict) is None:
            return []
        return [Finding(SEPARATION, conflict.in_s == 0, conflict.sentence, conflict.details)]

    def advised(self, row: Record, findings: list[Finding]) -> list[Finding]:
        """Add one piece of advice to each finding, where there is any to give."""
        advice = self._advisors[self._sky.predictor].advise(self._situation(row))
        if advice is None:
            return findings
        suffix = f". Advice: {advice.sentence}"
        return [
            replace(each, message=each.message + suffix, details=advice.details | each.details)
            for each in findings
        ]

    def _situation(self, row: Record) -> Situation:
        sats, past = self._sky.in_reach()
        motion = np.array(row["llh"]), np.array(row["vel_n_mps"]), self._euler_rad.copy()
        sky = sats, past["azimuth_rad"], past["elevation_rad"]
        levels_m = float(row["hpl_m"]), float(row["vpl_m"])
        variances_m2 = past["integrity_m2"], past["accuracy_m2"]
        return Situation(int(row["t_ns"]), *motion, *sky, *levels_m, variances_m2=variances_m2)
