"""A signal's way from satellite to antenna: light time, troposphere and ionosphere."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from fusion.earth.time import NS_PER_S, WEEK_NS, to_calendar
from fusion.gnss.atmosphere import klobuchar_l1_m, troposphere_mapping, troposphere_zenith_m
from fusion.gnss.signals import SPEED_OF_LIGHT_MPS
from fusion.measurements import Klobuchar
from fusion.numerics.arrays import Floats
from hil.simulator import earth, noise
from hil.simulator.scenario import Scenario
from hil.simulator.sky import Satellite
from hil.simulator.trajectory import Motion
from hil.simulator.world import World

_EARTH_RATE_E = np.array([0.0, 0.0, earth.RATE_RADPS])
_WET_TIME_S = 7200.0
_WET_HEIGHT_M = 3000.0
_SHELL_KM, _EARTH_KM = 350.0, 6371.0
_IONOSPHERE_STEP_S = 30.0
# Of the vertical delay's logarithm, over errors.ionosphere: a slope, and a travelling wave.
_SLOPE_PER_KM, _WAVE, _WAVE_KM, _WAVE_S = 0.3 / 1000.0, 0.06, 250.0, 1200.0


class Antenna:
    """The antenna's state at the true instants ``t_s`` of the epochs."""

    def __init__(self, t_s: Floats, motion: Motion, imu_to_antenna_b: Floats) -> None:
        self.t_s, self.motion = t_s, motion
        self.mat_en = earth.mat_en(motion.llh)
        mat_eb = self.mat_en @ motion.mat_nb
        self.up_e = -mat_eb[:, :, 2]
        self.pos_e = earth.position_e(motion.llh) + mat_eb @ imu_to_antenna_b
        swing_b = np.cross(motion.turn_rate_b_radps, imu_to_antenna_b)
        self.vel_e = np.einsum("nij,nj->ni", self.mat_en, motion.vel_n_mps)
        self.vel_e += np.einsum("nij,nj->ni", mat_eb, swing_b)


@dataclass(frozen=True)
class Sight:
    """One satellite from the antenna, at every epoch."""

    range_m: Floats
    """Light time less the satellite's clock."""
    rate_mps: Floats
    elevation_rad: Floats
    azimuth_rad: Floats
    body_elevation_rad: Floats


def _dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("ni,ni->n", a, b)


def _turned_back(vectors_e: Floats, light_s: Floats) -> Floats:
    flat = (vectors_e[:, 0] + 1j * vectors_e[:, 1]) * np.exp(-1j * earth.RATE_RADPS * light_s)
    return np.column_stack([flat.real, flat.imag, vectors_e[:, 2]])


def sight(satellite: Satellite, antenna: Antenna) -> Sight:
    """Solve the light time in the inertial frame that matches ECEF at reception."""
    light_s = np.full(len(antenna.t_s), 0.08)
    for _ in range(3):  # each pass gains five digits
        sent_s = antenna.t_s - light_s
        pos_e = _turned_back(satellite.pos_e(sent_s), light_s)
        line_e = pos_e - antenna.pos_e
        distance_m = np.sqrt(_dot(line_e, line_e))
        light_s = distance_m / SPEED_OF_LIGHT_MPS
    unit_e = line_e / distance_m[:, None]
    vel_e = _turned_back(satellite.pos_e(sent_s, 1), light_s)
    leaving_mps = _dot(unit_e, vel_e + np.cross(_EARTH_RATE_E, pos_e))
    following_mps = _dot(unit_e, antenna.vel_e + np.cross(_EARTH_RATE_E, antenna.pos_e))
    rate_mps = (leaving_mps - following_mps) / (1.0 + leaving_mps / SPEED_OF_LIGHT_MPS)
    north, east, down = np.einsum("nij,ni->jn", antenna.mat_en, unit_e)
    return Sight(
        distance_m - SPEED_OF_LIGHT_MPS * satellite.clock_s(sent_s),
        rate_mps - SPEED_OF_LIGHT_MPS * satellite.clock_s(sent_s, 1),
        np.arctan2(-down, np.hypot(north, east)),
        np.arctan2(east, north),
        np.arcsin(np.clip(_dot(unit_e, antenna.up_e), -1.0, 1.0)),
    )


def pierce_km(antenna_km: Floats, seen: Sight) -> Floats:
    """Give where rays cross the ionosphere's shell, north and east like the antenna; (n, 2)."""
    zenith_rad = np.arcsin(np.cos(seen.elevation_rad) * _EARTH_KM / (_EARTH_KM + _SHELL_KM))
    reach_km = (_EARTH_KM + _SHELL_KM) * (np.pi / 2 - seen.elevation_rad - zenith_rad)
    bearing = np.column_stack([np.cos(seen.azimuth_rad), np.sin(seen.azimuth_rad)])
    return antenna_km + reach_km[:, None] * bearing


class Atmosphere:
    """The standard models, and how far this day's air and ionosphere are from them.

    With a ``world`` the antenna is a station's, under the same sky as that world's aircraft.
    """

    def __init__(
        self, scenario: Scenario, antenna: Antenna, klobuchar: Klobuchar, world: World | None = None
    ) -> None:
        errors, rng = scenario.errors.in_effect(), noise.stream(scenario.seed, "atmosphere")
        start_ns, llh, t_s = scenario.start.t_ns, antenna.motion.llh, antenna.t_s
        day = float(to_calendar(start_ns).timetuple().tm_yday)
        self._zenith_m = np.array([troposphere_zenith_m(lat, h, day) for lat, _, h in llh.tolist()])
        self._slope = _SLOPE_PER_KM * rng.standard_normal(2)
        self._level, self._size = rng.standard_normal(), errors.ionosphere
        self._wave_bearing_rad, self._wave_phase_rad = rng.uniform(0.0, 2.0 * np.pi, 2)
        until_s = world.until_s if world else None
        wet_m = errors.troposphere_m * noise.slow(rng, t_s, _WET_TIME_S, until_s=until_s)[:, 0]
        if world:
            wet_m += world.moisture_difference_m(t_s, antenna.pos_e)
        self._zenith_m += wet_m * np.exp(-llh[:, 2] / _WET_HEIGHT_M)

        self._coefficients = np.array([*klobuchar.alpha, *klobuchar.beta])
        self._t_s, self._llh, self._tow_s = t_s, llh, start_ns % WEEK_NS / NS_PER_S + t_s
        self._travel_km = 1e-3 * (antenna.pos_e - antenna.pos_e[0]) @ antenna.mat_en[0, :, :2]
        if world:
            self._travel_km = world.north_east_km(antenna.pos_e)
        count = min(int((t_s[-1] - t_s[0]) / _IONOSPHERE_STEP_S) + 2, len(t_s))
        self._nodes = np.linspace(0, len(t_s) - 1, count).round().astype(int)

    def troposphere_m(self, seen: Sight) -> Floats:
        mapping = list(map(troposphere_mapping, seen.elevation_rad.tolist()))
        return self._zenith_m * np.array(mapping)

    def ionosphere_l1_m(self, seen: Sight) -> Floats:
        # A spline through sparse nodes rounds off the step that the model has at dawn and dusk.
        azimuth, elevation = seen.azimuth_rad, seen.elevation_rad
        lat, lon, _ = self._llh.T
        model_m = [
            klobuchar_l1_m(
                self._coefficients, lat[i], lon[i], azimuth[i], elevation[i], self._tow_s[i]
            )
            for i in map(int, self._nodes)
        ]
        north_km, east_km = pierce_km(self._travel_km, seen).T
        along_km = north_km * np.cos(self._wave_bearing_rad)
        along_km += east_km * np.sin(self._wave_bearing_rad)
        cycles = along_km / _WAVE_KM - self._t_s / _WAVE_S
        departure = self._level + self._slope[0] * north_km + self._slope[1] * east_km
        departure += _WAVE * np.sin(2.0 * np.pi * cycles + self._wave_phase_rad)
        model = CubicSpline(self._t_s[self._nodes], model_m)
        return model(self._t_s) * np.exp(self._size * departure)
