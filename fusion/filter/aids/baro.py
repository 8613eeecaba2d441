"""The barometer as a measurement.

Without weather data it gives changes of height, and its bias is learned from GNSS. With them it
gives the height itself (Simonetti and Garcia Crespillo 2024), and the monitors may use it too.
"""

import math
from statistics import median

import numpy as np

from fusion.baro.height import BaroHeight
from fusion.baro.standard_atmosphere import pressure_altitude_m
from fusion.earth.time import to_ns
from fusion.earth.vectors import dot
from fusion.events import EventLog
from fusion.filter.estimate import Estimate, Rows
from fusion.filter.models import baro_altitude
from fusion.inertial.motion import KINEMATIC
from fusion.measurements import HeightField
from fusion.settings import BaroSettings
from fusion.solution import Severity
from fusion.state.layout import ATTITUDE, BARO_BIAS, BARO_SCALE, BARO_SPEED
from fusion.tuning import Tuning

_SCALE_SIGMA, _SCALE_PSD = 0.05, 1e-8  # 15 K off the standard atmosphere
_OPEN_BIAS_M = 1000.0
_WEATHER_TIME_S = 1800.0
_UNKNOWN_PITCH_RAD = math.radians(10.0)
_EXCLUDE_NS, _READMIT_NS = to_ns(10.0), to_ns(30.0)
_FRESH_NS = to_ns(1.5)
_IMPLAUSIBLE_M = 3000.0


class BaroAid:
    """Fuses the median of each batch of samples. A barometer that keeps failing is excluded."""

    def __init__(
        self, estimate: Estimate, settings: BaroSettings, tuning: Tuning, log: EventLog
    ) -> None:
        self.excluded = False
        """By the filter's own gate."""
        self.absolute = False
        self._estimate, self._settings, self._log = estimate, settings, log
        self._profile, self._support = tuning.profile, tuning.baro_support
        self._slope_m_per_rad = math.degrees(settings.pitch_slope_m_per_deg)
        self._started = self._knew_pitch = self._had_weather = False
        self._climb_m, self._climb_ns = 0.0, estimate.t_ns
        self._passed_ns = estimate.t_ns
        self._steady: tuple[int, float] = (0, math.inf)
        self._height: tuple[int, float, float] = (0, math.nan, math.nan)

    def restart(self) -> None:
        """Learn the bias afresh from the next samples."""
        self._started = False

    def antenna_height(self, above_imu_m: float) -> BaroHeight | None:
        """Give the latest weather-corrected height, which owes nothing to the learned bias."""
        estimate, support, (t_ns, height_m, pitch_m2) = self._estimate, self._support, self._height
        if not self.absolute or estimate.t_ns - t_ns > _FRESH_NS:
            return None
        height_m += above_imu_m - estimate.vel_n[2] * (estimate.t_ns - t_ns) * 1e-9
        integrity_m2 = support.sigma_integrity_m**2 + pitch_m2
        accuracy_m2 = min(support.sigma_accuracy_m**2 + pitch_m2, integrity_m2)
        return BaroHeight(height_m, integrity_m2, accuracy_m2, support.b_nom_m, support.p_fault)

    def fuse(
        self, samples: list[tuple[int, float]], weather: HeightField | None, distrusted: bool
    ) -> bool:
        """Update with samples of time and pressure; tell whether the estimate changed.

        A barometer that the monitors have ``distrusted`` is only read.
        """
        estimate = self._estimate
        self._climb_m -= estimate.vel_n[2] * (estimate.t_ns - self._climb_ns) * 1e-9
        self._climb_ns = estimate.t_ns
        altitude_m = self._read(samples, weather)
        knows_pitch = estimate.carrier != KINEMATIC
        if self._slope_m_per_rad and knows_pitch != self._knew_pitch:
            self._knew_pitch, self._started = knows_pitch, False
        if self.absolute and distrusted:
            self._started = False
            return False
        if not self._started and not self._start(altitude_m):
            return False
        rows = self._rows(altitude_m)
        if self.excluded:
            self._watch(float(rows.innovation[0]))
            return False
        estimate.fuse(rows, self._profile.gate_sigma)
        if rows.kept[0]:
            self._passed_ns = estimate.t_ns
            return True
        self._log.counters["baro_rejected"] += 1
        if estimate.t_ns - self._passed_ns > _EXCLUDE_NS:
            self.excluded, self._steady = True, (0, math.inf)
            self._log.counters["exclusions"] += 1
            message = f"the barometer is excluded: it is {rows.innovation[0]:.0f} m off the height"
            self._log.tell(estimate.t_ns, "exclusion", Severity.WARNING, message, source="baro")
        return False

    def _read(self, samples: list[tuple[int, float]], weather: HeightField | None) -> float:
        """Give the altitude now, less the airframe's errors other than that of pitch."""
        estimate, settings = self._estimate, self._settings
        (lat_rad, lon_rad, height_m), vel_n = estimate.llh, estimate.vel_n
        now_ns = estimate.t_ns + estimate.time_offset_ns
        lag_s = median([now_ns - t_ns for t_ns, _ in samples]) * 1e-9
        pressure_pa = median([pressure_pa for _, pressure_pa in samples])
        altitude_m = math.nan
        if weather is not None:
            altitude_m = weather.height_m(pressure_pa, lat_rad, lon_rad, now_ns, height_m)
            self._note_weather(math.isfinite(altitude_m))
        if not self.absolute:
            altitude_m = pressure_altitude_m(pressure_pa)
        altitude_m -= vel_n[2] * lag_s + settings.pitch_offset_m
        altitude_m -= settings.speed_squared_s2pm * dot(vel_n, vel_n)
        slope, pitch_m2 = self._pitch_model()
        pitch_rad = -math.asin(min(max(estimate.motion.mat_nb[2, 0], -1.0), 1.0))
        self._height = estimate.t_ns, altitude_m - slope * pitch_rad, pitch_m2
        return altitude_m

    def _note_weather(self, covered: bool) -> None:
        if covered == self.absolute and self._had_weather:
            return
        self.absolute, self._had_weather, self._started = covered, True, False
        t_ns = self._estimate.t_ns
        if covered:
            message = "the barometer gives height, corrected by the weather data"
            self._log.tell(t_ns, "baro_mode", Severity.INFO, message, mode="absolute")
        else:
            message = "outside the weather data's place or time: the barometer gives changes only"
            self._log.tell(t_ns, "baro_mode", Severity.WARNING, message, mode="relative")

    def _pitch_model(self) -> tuple[float, float]:
        """Give the slope that can be applied, and the variance that the pitch's doubt leaves."""
        estimate, slope = self._estimate, self._slope_m_per_rad
        if estimate.carrier == KINEMATIC:
            return 0.0, (slope * _UNKNOWN_PITCH_RAD) ** 2
        return slope, (slope * estimate.sigma(ATTITUDE, 2)) ** 2

    def _rows(self, altitude_m: float) -> Rows:
        estimate = self._estimate
        slope, pitch_m2 = self._pitch_model()
        variance = self._profile.sigma_m**2 + (0.0 if estimate.inertial else pitch_m2)
        predicted_m, jacobian = baro_altitude(
            estimate.motion, estimate.inertial, self._climb_m, slope
        )
        innovation = np.array([altitude_m - predicted_m])
        return Rows(jacobian, innovation, np.array([variance]), np.ones(1, np.bool_))

    def _start(self, altitude_m: float) -> bool:
        estimate, profile, height_m = self._estimate, self._profile, self._estimate.llh[2]
        if abs(altitude_m - height_m) > _IMPLAUSIBLE_M:
            message = (
                f"pressure altitude is {altitude_m:.0f} m at a height of {height_m:.0f} m, so the "
                "barometer is not used; check baro.columns.pressure_unit and the static line"
            )
            self._log.warn_seldom(estimate.t_ns, "baro_mismatch", message, every_s=300)
            return False
        self._started, self._climb_m, self._passed_ns = True, 0.0, estimate.t_ns
        estimate.x[BARO_BIAS : BARO_SCALE + 1] = 0.0
        estimate.restart(BARO_SPEED, profile.static_port_sigma_s2pm)
        if self.absolute:
            # The bias is as wide as the monitors take it, or the filter would pull away from them.
            sigma_m = math.sqrt(self._support.sigma_integrity_m**2 + self._pitch_model()[1])
            psd = 2.0 * self._support.sigma_accuracy_m**2 / _WEATHER_TIME_S
            scale, time_s = 0.0, 2.0 * sigma_m**2 / psd
        else:
            estimate.x[BARO_BIAS] = altitude_m - height_m
            sigma_m, scale, time_s, psd = _OPEN_BIAS_M, 1.0, math.inf, profile.drift_m_per_sqrt_s**2
        estimate.restart(BARO_BIAS, sigma_m)
        estimate.restart(BARO_SCALE, scale * _SCALE_SIGMA)
        estimate.time_s[BARO_BIAS], estimate.psd[BARO_BIAS] = time_s, psd
        estimate.psd[BARO_SCALE] = scale * _SCALE_PSD
        return True

    def _watch(self, innovation_m: float) -> None:
        """Readmit, with a new bias, a barometer that has kept step with the height again."""
        estimate, gate, (since_ns, level_m) = self._estimate, self._profile.gate_sigma, self._steady
        off_m = abs(self._height[1] - estimate.llh[2]) if self.absolute else 0.0
        if abs(innovation_m - level_m) > gate * self._profile.sigma_m or (
            off_m > gate * self._support.sigma_accuracy_m
        ):
            self._steady = (estimate.t_ns, innovation_m)
        elif estimate.t_ns - since_ns >= _READMIT_NS:
            self.excluded = self._started = False
            message = "the barometer follows the height again and is readmitted with a new bias"
            self._log.tell(estimate.t_ns, "readmission", Severity.INFO, message, source="baro")
