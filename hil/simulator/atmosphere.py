"""The air that a flight passes through: the simulator's own, or that of weather files."""

import math
from dataclasses import dataclass

import numpy as np

from drivers.files.weather import Extent, WeatherFiles
from fusion.baro.altitudes import to_geopotential_m
from fusion.baro.standard_atmosphere import pressure_altitude_m, standard_pressure_pa
from fusion.baro.weather import WeatherField
from fusion.earth.geoid import undulation_m
from fusion.earth.time import NS_PER_S
from fusion.errors import InputError
from fusion.numerics.arrays import Floats, Ints
from hil.simulator import earth, noise
from hil.simulator.pilot import G_MPS2
from hil.simulator.scenario import Scenario

_STANDARD_PA = 101_325.0
_AIR_M_PER_K = 287.05287 / G_MPS2
_ERROR_TIME_S = 1800.0
_LEVELS_PA = np.arange(110_000.0, 4_000.0, -2_500.0)
_STEP_RAD, _STEP_S = math.radians(0.25), 300

standard_pa = np.vectorize(standard_pressure_pa, otypes=[float])
_standard_m = np.vectorize(pressure_altitude_m, otypes=[float])


@dataclass(frozen=True)
class Atmosphere:
    """The simulator's own, along a path. Sea level is taken to be the ellipsoid."""

    scenario: Scenario
    t_ns: Ints
    llh: Floats
    slope_m_per_km: Floats
    drift_m: Floats

    def altitudes_m(self) -> Floats:
        """Give the pressure altitude at each point of the path."""
        errors, (lat, _, height_m) = self.scenario.errors.in_effect(), self.llh.T
        geopotential_m = height_m * earth.gravity_mps2(lat, height_m / 2) / G_MPS2
        geopotential_m += self._slope_m(self.llh) + self.drift_m
        sea_level_pa = _STANDARD_PA + errors.sea_level_offset_pa
        return _pressure_altitude_m(geopotential_m, sea_level_pa, errors.temperature_offset_k)

    def field(self) -> WeatherField:
        """Give what a weather service would: this air on a grid, with an error in height."""
        errors = self.scenario.errors.in_effect()
        t_s = _STEP_S * np.arange((self.t_ns[-1] - self.t_ns[0]) // (_STEP_S * NS_PER_S) + 2)
        t_ns = (self.t_ns[0] // NS_PER_S + t_s) * NS_PER_S
        lat_rad, lon_rad = _nodes(self.llh[:, 0]), _nodes(np.unwrap(self.llh[:, 1]))
        lat_rad = lat_rad[np.abs(lat_rad) < math.pi / 2 + 1e-9]
        lat, lon = np.meshgrid(lat_rad, lon_rad, indexing="ij")
        nodes = np.column_stack([lat.ravel(), lon.ravel(), np.full(lat.size, self.llh[0, 2])])

        sea_level_pa = _STANDARD_PA + errors.sea_level_offset_pa
        log_depth = np.log(sea_level_pa / _LEVELS_PA)
        column_m = _standard_m(_LEVELS_PA) - pressure_altitude_m(sea_level_pa)
        column_m += _AIR_M_PER_K * errors.temperature_offset_k * log_depth
        column_k = np.gradient(column_m, log_depth, edge_order=2) / _AIR_M_PER_K

        rng = noise.stream(self.scenario.seed, "weather data")
        shift_m = errors.weather_error_m * noise.slow(rng, t_s.astype(float), _ERROR_TIME_S)[:, 0]
        shift_m -= np.interp(t_ns, self.t_ns, self.drift_m)
        own_m = np.add.outer(np.add.outer(shift_m, column_m), -self._slope_m(nodes)).ravel()
        shape = len(t_ns), len(_LEVELS_PA), *lat.shape
        lats, geoid_m = (np.broadcast_to(x, shape).ravel() for x in (lat, undulation_m(lat, lon)))
        height_m = own_m
        for _ in range(3):
            height_m = own_m * G_MPS2 / earth.gravity_mps2(lats, height_m / 2)
        geopotential_m = np.vectorize(to_geopotential_m)(height_m, lats, geoid_m).reshape(shape)
        virtual_k = np.broadcast_to(column_k[:, None, None], shape)
        return WeatherField(t_ns, _LEVELS_PA, lat_rad, lon_rad, geopotential_m, virtual_k)

    def _slope_m(self, llh: Floats) -> Floats:
        travel_e = earth.position_e(llh) - earth.position_e(self.llh[:1])
        return 1e-3 * travel_e @ earth.mat_en(self.llh[:1])[0, :, :2] @ self.slope_m_per_km


def through_files(scenario: Scenario, t_ns: Ints, llh: Floats) -> tuple[Floats, WeatherField]:
    """Give the pressure altitudes on a path, in air that is off the files by their error."""
    files, (lat, lon, height_m) = WeatherFiles(scenario.baro.weather), llh.T
    lon = np.unwrap(lon)
    need = Extent((lat.min(), lat.max()), (lon.min(), lon.max()), (int(t_ns[0]), int(t_ns[-1])))
    field = files.field(need.lat_range_rad, need.lon_range_rad, need.span_ns)
    error = noise.slow(
        noise.stream(scenario.seed, "weather data"), (t_ns - t_ns[0]) / NS_PER_S, _ERROR_TIME_S
    )
    error_m = scenario.errors.in_effect().weather_error_m * error[:, 0]
    pressure_pa = field.pressures_pa(height_m + error_m, lat, lon, t_ns)
    if np.isnan(pressure_pa).any():
        raise InputError(
            f"{files.name}: covers {files.extent}, from {field.pressure_pa[0] / 100:g} to "
            f"{field.pressure_pa[-1] / 100:g} hPa; the flight needs {need}, at heights of "
            f"{height_m.min():.0f} to {height_m.max():.0f} m"
        )
    return _standard_m(pressure_pa), field


def _nodes(angles_rad: Floats) -> Floats:
    first, last = angles_rad.min() // _STEP_RAD, angles_rad.max() // _STEP_RAD
    return _STEP_RAD * np.arange(first - 1, last + 3)


def _pressure_altitude_m(geopotential_m: Floats, sea_level_pa: float, warmer_k: float) -> Floats:
    """Solve the hydrostatic equation for air that is ``warmer_k`` above standard throughout."""
    standard_m = geopotential_m + pressure_altitude_m(sea_level_pa)
    altitude_m = standard_m.copy()
    for _ in range(8):
        stretch_m = _AIR_M_PER_K * warmer_k * np.log(sea_level_pa / standard_pa(altitude_m))
        altitude_m = standard_m - stretch_m
    return altitude_m
