"""The barometer as a measurement.

Without weather data it gives changes of height, and its bias is learned from GNSS. With them it
gives the height itself (Simonetti and Garcia Crespillo 2024), and the monitors may use it too.
"""

import math
from statistics import median

import numpy as np

from fusion.baro.buffer import Pressures
from fusion.baro.height import BARO, BaroHeight
from fusion.baro.standard_atmosphere import pressure_altitude_m
from fusion.earth.time import to_ns
from fusion.events import EventLog
from fusion.filter.aids.aid import Aid
from fusion.filter.estimate import Estimate
from fusion.filter.models import baro_altitude
from fusion.filter.updates import Effect, Restart, Retune, Rows, Updates
from fusion.inertial.motion import KINEMATIC
from fusion.numerics.arrays import Floats
from fusion.settings import BaroSettings
from fusion.solution import Severity
from fusion.state.layout import ATTITUDE, BARO_BIAS, BARO_SCALE
from fusion.tuning import Tuning

_SCALE_SIGMA, _SCALE_PSD = 0.05, 1e-8  # 15 K off the standard atmosphere
_OPEN_BIAS_M = 1000.0
_WEATHER_TIME_S = 1800.0
_UNKNOWN_PITCH_RAD = math.radians(10.0)
_EXCLUDE_NS, _READMIT_NS = to_ns(10.0), to_ns(30.0)
_FRESH_NS = to_ns(1.5)
_IMPLAUSIBLE_M = 3000.0
_ERRORS = slice(BARO_BIAS, BARO_SCALE + 1)
_ONE_ROW, _SOURCE = np.ones(1, np.bool_), np.array([BARO])


class BaroAid(Aid[Pressures]):
    """Takes the median of each batch of samples. A barometer that keeps failing is excluded."""

    def __init__(self, tuning: Tuning, log: EventLog) -> None:
        self.absolute = False
        self.agrees = True
        """Whether the latest reading passed the gate."""
        self.drift_m: tuple[float, float] | None = None
        """How far it has parted from the height since it was last checked, with a sigma."""
        self._checked: tuple[int, Floats, Floats] | None = None
        self._settings, self._log = tuning.settings.baro or BaroSettings(), log
        self._profile, self._support = tuning.profile, tuning.baro_support
        self._slope_m_per_rad = math.degrees(self._settings.pitch_slope_m_per_deg)
        self._started = self._knew_pitch = self._had_weather = False
        self._altitude_m = self._climb_m = 0.0
        self._climb_ns = self._passed_ns = 0
        self._steady: tuple[int, float] = (0, math.inf)
        self._height: tuple[int, float, float] = (0, math.nan, math.nan)

    def restart(self) -> None:
        """Learn the bias afresh from the next samples."""
        self._started = False

    def height(self, estimate: Estimate) -> BaroHeight | None:
        """Give the latest weather-corrected height, which owes nothing to the learned bias."""
        support, (t_ns, height_m, pitch_m2) = self._support, self._height
        if not self.absolute or estimate.t_ns - t_ns > _FRESH_NS:
            return None
        height_m -= estimate.vel_n[2] * (estimate.t_ns - t_ns) * 1e-9
        integrity_m2 = support.sigma_integrity_m**2 + pitch_m2
        accuracy_m2 = min(support.sigma_accuracy_m**2 + pitch_m2, integrity_m2)
        return BaroHeight(height_m, integrity_m2, accuracy_m2, support.b_nom_m, support.p_fault)

    def prepare(self, estimate: Estimate, data: Pressures) -> Updates:
        """A barometer that the monitors distrust is only read."""
        self._climb_m -= estimate.vel_n[2] * (estimate.t_ns - self._climb_ns) * 1e-9
        self._climb_ns = estimate.t_ns
        self._altitude_m = self._read(estimate, data)
        knows_pitch = estimate.carrier != KINEMATIC
        if self._slope_m_per_rad and knows_pitch != self._knew_pitch:
            self._knew_pitch, self._started = knows_pitch, False
        if self.absolute and self.distrusted:
            self._started = False
        elif not self._started:
            yield from self._start(estimate)

    def linearise(self, estimate: Estimate, data: Pressures) -> Rows | None:
        """The row of a barometer that is excluded is not offered."""
        if not self._started:
            return None
        slope, pitch_m2 = self._pitch_model(estimate)
        variance = self._profile.sigma_m**2 + (0.0 if estimate.inertial else pitch_m2)
        predicted_m, jacobian = baro_altitude(
            estimate.motion, estimate.inertial, self._climb_m, slope
        )
        arrays = jacobian, np.array([self._altitude_m - predicted_m]), np.array([variance])
        offered, gate = ~_ONE_ROW if self.excluded else _ONE_ROW, float(self._profile.gate_sigma)
        if not self.absolute:
            return Rows(*arrays, offered, gate)
        bound_m2 = self._support.sigma_integrity_m**2 + pitch_m2
        return Rows(*arrays, offered, gate, _SOURCE, np.array([bound_m2]))

    def conclude(
        self, estimate: Estimate, data: Pressures, rows: Rows | None, effect: Effect
    ) -> tuple[()]:
        self.drift_m = None
        if rows is None or effect.fused is None or effect.error is None:
            return ()
        self.agrees = bool(effect.fused[0])
        if self.is_checked or not self._checked:
            self._checked = estimate.t_ns, estimate.x[_ERRORS].copy(), rows.jacobian[0, _ERRORS]
        elif not self.excluded:
            self.drift_m = self._drift_m(estimate, rows, effect.error, *self._checked)
        if self.excluded:
            self._watch(estimate, float(rows.innovation[0]))
        elif self.agrees:
            self._passed_ns = estimate.t_ns
        else:
            self._log.counters["baro_rejected"] += 1
            if not self.is_checked:
                self._passed_ns = estimate.t_ns  # It may as well be the IMU that is wrong.
            elif estimate.t_ns - self._passed_ns > _EXCLUDE_NS:
                self._exclude(estimate.t_ns, float(rows.innovation[0]))
        return ()

    def altitude_m(self, t_ns: int) -> float:
        """Give the latest reading, in which nothing was learned from GNSS; NaN if it is old."""
        return self._height[1] if t_ns - self._height[0] <= _FRESH_NS else math.nan

    def _drift_m(
        self, estimate: Estimate, rows: Rows, error: Floats, t_ns: int, x: Floats, by_x: Floats
    ) -> tuple[float, float]:
        """Take back what the filter has put into the barometer's errors since ``t_ns``."""
        row = rows.jacobian[0]
        drift_m = rows.innovation[0] - row @ error + row[_ERRORS] @ (estimate.x[_ERRORS] - x)
        change = row[_ERRORS] - by_x
        variance_m2 = rows.variance[0] + change @ estimate.cov[_ERRORS, _ERRORS] @ change
        variance_m2 += estimate.psd[BARO_BIAS] * (estimate.t_ns - t_ns) * 1e-9
        return float(drift_m), math.sqrt(variance_m2)

    def _exclude(self, t_ns: int, innovation_m: float) -> None:
        self.excluded, self._steady = True, (0, math.inf)
        self._log.counters["exclusions"] += 1
        message = f"the barometer is excluded: it is {innovation_m:.0f} m off the height"
        self._log.tell(t_ns, "exclusion", Severity.WARNING, message, source="baro")

    def _read(self, estimate: Estimate, data: Pressures) -> float:
        """Give the altitude now, less the airframe's errors other than that of pitch."""
        (lat_rad, lon_rad, height_m), vel_n, settings = estimate.llh, estimate.vel_n, self._settings
        now_ns = estimate.t_ns + estimate.time_offset_ns
        t_ns, count = data.t_ns, len(data.t_ns)
        lag_s = (2 * now_ns - t_ns[(count - 1) // 2] - t_ns[count // 2]) * 0.5e-9
        pressure_pa, altitude_m = median(data.pressure_pa), math.nan
        if data.weather is not None:
            altitude_m = data.weather.height_m(pressure_pa, lat_rad, lon_rad, now_ns, height_m)
            self._note_weather(estimate.t_ns, math.isfinite(altitude_m))
        if not self.absolute:
            altitude_m = pressure_altitude_m(pressure_pa)
        altitude_m -= vel_n[2] * lag_s + settings.pitch_offset_m
        altitude_m -= settings.speed_squared_s2pm * math.hypot(*vel_n) ** 2
        slope, pitch_m2 = self._pitch_model(estimate)
        pitch_rad = slope and -math.asin(min(max(estimate.motion.mat_nb[2, 0], -1.0), 1.0))
        self._height = estimate.t_ns, altitude_m - slope * pitch_rad, pitch_m2
        return altitude_m

    def _note_weather(self, t_ns: int, covered: bool) -> None:
        if covered == self.absolute and self._had_weather:
            return
        self.absolute, self._had_weather, self._started = covered, True, False
        if covered:
            message = "the barometer gives height, corrected by the weather data"
            self._log.tell(t_ns, "baro_mode", Severity.INFO, message, mode="absolute")
        else:
            message = "outside the weather data's place or time: the barometer gives changes only"
            self._log.tell(t_ns, "baro_mode", Severity.WARNING, message, mode="relative")

    def _pitch_model(self, estimate: Estimate) -> tuple[float, float]:
        """Give the slope that can be applied, and the variance that the pitch's doubt leaves."""
        slope = self._slope_m_per_rad
        if estimate.carrier == KINEMATIC or not slope:
            return 0.0, (slope * _UNKNOWN_PITCH_RAD) ** 2
        return slope, (slope * estimate.sigma(ATTITUDE, 2)) ** 2

    def _start(self, estimate: Estimate) -> Updates:
        profile, altitude_m, height_m = self._profile, self._altitude_m, estimate.llh[2]
        if abs(altitude_m - height_m) > _IMPLAUSIBLE_M:
            message = (
                f"pressure altitude is {altitude_m:.0f} m at a height of {height_m:.0f} m, so the "
                "barometer is not used; check baro.columns.pressure_unit and the static line"
            )
            self._log.warn_seldom(estimate.t_ns, "baro_mismatch", message, every_s=300)
            return
        self._started, self._climb_m, self._passed_ns, self._checked = (
            True,
            0.0,
            estimate.t_ns,
            None,
        )
        if self.absolute:
            # The bias is as wide as the monitors take it, or the filter would pull away from them.
            variance_m2 = self._support.sigma_integrity_m**2 + self._pitch_model(estimate)[1]
            psd = 2.0 * self._support.sigma_accuracy_m**2 / _WEATHER_TIME_S
            bias_m, scale, time_s = 0.0, 0.0, 2.0 * variance_m2 / psd
        else:
            bias_m, variance_m2, scale = altitude_m - height_m, _OPEN_BIAS_M**2, 1.0
            time_s, psd = math.inf, profile.drift_m_per_sqrt_s**2
        variances = variance_m2, profile.static_port_sigma_s2pm**2, scale * _SCALE_SIGMA**2
        yield Restart(BARO_BIAS, np.diag(variances), np.array([bias_m, 0.0, 0.0]))
        yield Retune(BARO_BIAS, time_s, psd)
        yield Retune(BARO_SCALE, psd=scale * _SCALE_PSD)

    def _watch(self, estimate: Estimate, innovation_m: float) -> None:
        """Readmit, with a new bias, a barometer that has kept step with the height again."""
        gate, (since_ns, level_m) = self._profile.gate_sigma, self._steady
        off_m = abs(self._height[1] - estimate.llh[2]) if self.absolute else 0.0
        if abs(innovation_m - level_m) > gate * self._profile.sigma_m or (
            off_m > gate * self._support.sigma_accuracy_m
        ):
            self._steady = (estimate.t_ns, innovation_m)
        elif estimate.t_ns - since_ns >= _READMIT_NS:
            self.excluded = self._started = False
            message = "the barometer follows the height again and is readmitted with a new bias"
            self._log.tell(estimate.t_ns, "readmission", Severity.INFO, message, source="baro")
