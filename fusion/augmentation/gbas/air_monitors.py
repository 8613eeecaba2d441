"""The aircraft's own monitors of each range, and what they hold out."""

import math

import numpy as np
from scipy.special import chdtri

from fusion.augmentation.gbas.air_ranges import CORRECTED
from fusion.augmentation.gbas.air_solution import Fit, fit
from fusion.augmentation.gbas.levels import K_FFD
from fusion.augmentation.gbas.reference_receiver import DIVERGENCE_DTYPE, filter_divergence
from fusion.earth.time import to_ns
from fusion.events import EventLog
from fusion.gnss.signals import SATELLITE_COUNT, satellite_name
from fusion.numerics.arrays import Bools, Ints, Records
from fusion.numerics.compiled import kernel
from fusion.numerics.statistics import median
from fusion.settings import GbasSettings
from fusion.solution import Severity

_FALSE_ALARM = 1e-7
_MISFIT_LIMITS = [math.inf, *chdtri(np.arange(1, 80), _FALSE_ALARM).tolist()]
_MOST_ROUNDS = 3
_TIE = 2.0 * math.log(100.0)  # Of two misfits: the lesser is under 100 times as likely.
_FEWEST_FOR_A_MEDIAN = 3
_OBSERVATION_NS = to_ns(1200.0)


class Monitors:
    """A satellite that fails stays out until it has passed for ``hold_s``."""

    def __init__(self, settings: GbasSettings, log: EventLog) -> None:
        self.faulty = np.zeros(SATELLITE_COUNT, np.bool_)
        """By satellite: whether it is out of every service."""
        self.held = np.zeros(SATELLITE_COUNT, np.bool_)
        """Whether it is out of those that the ionosphere touches."""
        self._settings, self._log, self._t_ns = settings, log, 0
        self._until_ns: dict[int, int] = {}
        self._gradient_until_ns = -1
        self._divergence = np.zeros(SATELLITE_COUNT, DIVERGENCE_DTYPE)
        self._cleared_arc = np.full(SATELLITE_COUNT, -1)
        self._uncleared_ns: dict[tuple[int, int], int] = {}

    @property
    def sees_gradient(self) -> bool:
        return self._t_ns <= self._gradient_until_ns

    def advance(self, t_ns: int, ranges: Records, observations: Records) -> None:
        """Run the divergence filters, corrections or none, and end the holds that are up."""
        self._t_ns = t_ns
        time_s = float(self._settings.divergence_time_s)
        filter_divergence(self._divergence, ranges, np.ascontiguousarray(observations), time_s)
        for sat in [sat for sat, until_ns in self._until_ns.items() if until_ns < t_ns]:
            del self._until_ns[sat]
            self.faulty[sat] = self.held[sat] = False
            name = satellite_name(sat)
            message = f"GBAS may use {name} again"
            self._log.tell(t_ns, "gbas_readmission", Severity.INFO, message, satellite=name)

    def watch_divergence(self, rows: Records) -> None:
        limit_mps = float(self._settings.divergence_limit_mps)
        for sat, rate_mps in _diverging(self._divergence, rows, limit_mps):
            self._hold(sat, "divergence", f"its code leaves its carrier at {rate_mps:.3f} m/s")

    def watch_smoothing(self, long: Records, short: Records) -> None:
        """DSIGMA on each range."""
        for sat, apart_m in _apart(short, long, float(self._settings.dsigma_range_limit_m), 0.0):
            self._hold(sat, "dsigma", f"its ranges of 30 s and 100 s differ by {apart_m:.2f} m")

    def watch_gradient(self, divergence_free: Records, ionosphere_free: Records) -> None:
        """These two differ by the ionosphere between aircraft and station, even if it stands."""
        for sat, apart_m in _apart(divergence_free, ionosphere_free, 0.0, K_FFD):
            why = f"its ionosphere differs from the station's by {apart_m:.2f} m"
            self._hold(sat, "gradient", why)
            self._gradient_until_ns = self._t_ns + to_ns(self._settings.hold_s)

    def consistent(self, rows: Records, allowed: Bools, glide_path_rad: float) -> Fit | None:
        """Test the residuals, and exclude while the rest can still be tested; else give none.

        Where several satellites explain a misfit about as well, all of them go: to drop the wrong
        one would leave the fault in, with more weight and less to show it.
        """
        first = solved = fit(rows, allowed, glide_path_rad)
        rounds = 0
        while solved.misfit > _MISFIT_LIMITS[max(solved.redundancy, 0)]:
            misfits = np.full(len(rows), math.inf)
            for row in solved.used.nonzero()[0]:
                trial = fit(rows, solved.used & (np.arange(len(rows)) != row), glide_path_rad)
                misfits[row] = math.inf if math.isnan(trial.misfit) else trial.misfit
            solved = fit(rows, solved.used & (misfits > misfits.min() + _TIE), glide_path_rad)
            if (rounds := rounds + 1) > _MOST_ROUNDS or not solved.is_testable:
                return None
        for sat in rows["sat"][first.used & ~solved.used] if rounds else ():
            self._hold(sat, "residual", "it disagrees with the others", is_faulty=True)
        return solved

    def has_cleared(self, solved: Fit, ranges: Records) -> bool:
        """A new arc must pass the test of residuals once, or else be watched for 20 minutes."""
        if solved.is_testable:
            _clear(self._cleared_arc, ranges, solved.used)
            self._uncleared_ns = {}
            return True
        sats, arcs = ranges["sat"][solved.used], ranges["arc"][solved.used]
        new = self._cleared_arc[sats] != arcs
        keys = zip(sats[new].tolist(), arcs[new].tolist(), strict=True)
        self._uncleared_ns = {key: self._uncleared_ns.get(key, self._t_ns) for key in keys}
        return all(self._t_ns - t_ns >= _OBSERVATION_NS for t_ns in self._uncleared_ns.values())

    def _hold(self, sat: int, monitor: str, why: str, is_faulty: bool = False) -> None:
        if not self.held[sat]:
            name = satellite_name(sat)
            self._log.counters[f"gbas_{monitor}_trips"] += 1
            message = f"GBAS leaves {name} out: {why}"
            details = {"satellite": name, "monitor": monitor}
            self._log.tell(self._t_ns, "gbas_exclusion", Severity.WARNING, message, **details)
        self._until_ns[int(sat)] = self._t_ns + to_ns(self._settings.hold_s)
        self.held[sat] = True
        self.faulty[sat] |= is_faulty


@kernel
def _clear(cleared_arc: Ints, ranges: Records, used: Bools) -> None:
    for i in range(len(ranges)):
        if used[i]:
            cleared_arc[ranges[i]["sat"]] = ranges[i]["arc"]


@kernel
def _diverging(states: Records, rows: Records, limit_mps: float) -> list[tuple[int, float]]:
    """Give each corrected satellite that is over the limit, with its rate."""
    failed = []
    for row in rows:
        rate_mps = states[row["sat"]]["second_mps"]
        if row["state"] == CORRECTED and abs(rate_mps) > limit_mps * row["roughness"]:
            failed.append((row["sat"], rate_mps))
    return failed


@kernel
def _apart(one: Records, other: Records, limit_m: float, sigmas: float) -> list[tuple[int, float]]:
    """Give each satellite on which two streams differ too much, their clocks aside."""
    size, failed = len(one), []
    scratch = np.empty(size)
    for clock in range(2):
        count = 0
        for i in range(size):
            scratch[i] = math.nan
            if one[i]["state"] == other[i]["state"] == CORRECTED and one[i]["clock"] == clock:
                scratch[i] = one[i]["residual_m"] - other[i]["residual_m"]
                count += 1
        if count < _FEWEST_FOR_A_MEDIAN:
            continue
        common_m = median(scratch)
        for i in range(size):
            if one[i]["state"] == other[i]["state"] == CORRECTED and one[i]["clock"] == clock:
                apart_m = abs(one[i]["residual_m"] - other[i]["residual_m"] - common_m)
                # The noisier of the two bounds their difference, as they share L1's code.
                noise_m = math.sqrt(other[i]["variance_m2"] + one[i]["path_m2"])
                if apart_m > limit_m * one[i]["roughness"] + sigmas * noise_m:
                    failed.append((one[i]["sat"], apart_m))
    return failed
