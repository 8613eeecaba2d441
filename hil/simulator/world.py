"""What all the receivers of a flight have in common, and how it differs from place to place."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fusion.numerics.arrays import Floats
from hil.simulator import earth, noise
from hil.simulator.scenario import Scenario
from hil.simulator.sky import Satellite, Sky
from hil.simulator.trajectory import Motion, Trajectory

_ACROSS_OVER_RANGE = 3.0  # an orbit's error across the line of sight, over that in range
_MEAN_SINE = 0.55  # of the elevation of the satellites in view
_MOISTURE_KM = 2.0 ** np.arange(1, 13)
_MOISTURE_PER_ROOT_KM = 0.025  # of errors.troposphere_m: 2 mm at 1 km, and 2 cm at 100 km
_MOISTURE_DRIFT_KMPS = 0.008


@dataclass(frozen=True)
class Standing:
    """A level antenna that does not move."""

    llh: Floats

    def at(self, t_s: Floats) -> Motion:
        return Motion(np.tile(self.llh, (len(t_s), 1)), *np.zeros((4, len(t_s), 3)))


@dataclass(eq=False)
class World:
    """The aircraft's receiver draws the common errors; a station adds what its distance changes."""

    scenario: Scenario
    trajectory: Trajectory
    sky: Sky
    until_s: float | None = None
    """The aircraft's last epoch, up to which slow errors are drawn."""
    code_biases: dict[tuple[int, int], float] = field(default_factory=dict)
    """Of unit variance, by satellite and band."""

    @cached_property
    def stations(self) -> list[Standing]:
        start = self.scenario.start
        ground_llh = np.array([*np.radians([start.lat_deg, start.lon_deg]), start.ground_height_m])
        return [Standing(station.llh(ground_llh)) for station in self.scenario.stations]

    @cached_property
    def landmark(self) -> Standing:
        """The first station, or else the place where the flight starts."""
        return self.stations[0] if self.stations else Standing(self._start_llh[0])

    @cached_property
    def _start_llh(self) -> Floats:
        return self.trajectory.at(np.zeros(1)).llh

    def north_east_km(self, pos_e: Floats) -> Floats:
        """Give places from the aircraft's start."""
        start_llh = self._start_llh
        return 1e-3 * (pos_e - earth.position_e(start_llh)) @ earth.mat_en(start_llh)[0, :, :2]

    def aircraft_e(self, t_s: Floats) -> Floats:
        return earth.position_e(self.trajectory.at(t_s).llh)

    def orbit_clock_m(self, sat: int, t_s: Floats) -> Floats:
        """Give the error of a satellite's broadcast, along the aircraft's line of sight."""
        rng = noise.stream(self.scenario.seed, f"satellite {sat}")
        size_m = self.scenario.errors.in_effect().orbit_clock_m
        stress = self.scenario.stress
        shape, time_s = stress.orbit_clock_shape, stress.orbit_clock_time_s
        if shape != "gauss_markov":
            return size_m * noise.bounded(shape, rng, t_s, time_s)[:, 0]
        return size_m * noise.slow(rng, t_s, time_s, until_s=self.until_s)[:, 0]

    def nominal_bias_m(self, satellite: Satellite) -> float:
        """Give the bias of a satellite's codes. Their signs may all push the position one way."""
        stress = self.scenario.stress
        if not stress.nominal_bias_m:
            return 0.0
        line_e = satellite.pos_e(0.0) - earth.position_e(self._start_llh)[0]
        north, east, down = line_e @ earth.mat_en(self._start_llh)[0] / np.linalg.norm(line_e)
        drawn = noise.stream(self.scenario.seed, f"bias {satellite.sat}").standard_normal()
        # A longer range pushes away from its satellite; the clock takes up the sky's mean.
        behind = {"random": drawn, "north": -north, "east": -east, "up": down + _MEAN_SINE}
        return stress.nominal_bias_m * math.copysign(1.0, behind[stress.nominal_bias_toward])

    def orbit_parallax_m(self, satellite: Satellite, t_s: Floats, pos_e: Floats) -> Floats:
        """Give how much more of an orbit's error is seen from ``pos_e`` than from the aircraft."""
        rng = noise.stream(self.scenario.seed, f"orbit {satellite.sat}")
        size_m = _ACROSS_OVER_RANGE * self.scenario.errors.in_effect().orbit_clock_m
        lines_e = satellite.pos_e(t_s) - np.array([pos_e, self.aircraft_e(t_s)])
        here, there = lines_e / np.linalg.norm(lines_e, axis=2, keepdims=True)
        return size_m * (here - there) @ rng.standard_normal(3)

    def moisture_difference_m(self, t_s: Floats, pos_e: Floats) -> Floats:
        """Give the zenith delay at sea level at ``pos_e``, less that under the aircraft.

        Drifting waves, an octave apart, make its variance grow in step with the distance.
        """
        rng, count = noise.stream(self.scenario.seed, "moisture"), len(_MOISTURE_KM)
        bearing_rad, phase_rad = rng.uniform(0.0, math.tau, (2, count))
        heading = np.array([np.cos(bearing_rad), np.sin(bearing_rad)])
        along_km = self.north_east_km(np.array([pos_e, self.aircraft_e(t_s)])) @ heading
        along_km -= _MOISTURE_DRIFT_KMPS * t_s[:, None]
        size_m = _MOISTURE_PER_ROOT_KM * self.scenario.errors.in_effect().troposphere_m
        amplitudes_m = size_m * np.sqrt(_MOISTURE_KM * math.log(2.0) / math.tau)
        here, there = np.sin(math.tau * along_km / _MOISTURE_KM + phase_rad) @ amplitudes_m
        return here - there
