"""What a GNSS receiver measures: the aircraft's, or a reference station's."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from fusion.earth.time import NS_PER_S
from fusion.errors import InputError
from fusion.gnss.orbits import group_delay_s
from fusion.gnss.signals import BAND_HZ, L1_HZ, SPEED_OF_LIGHT_MPS, System, system_of
from fusion.measurements import OBSERVATION_DTYPE, SLIP, GnssEpoch
from fusion.numerics.arrays import Bools, Floats, Ints, Records
from fusion.prediction.airframe import Obscuration
from hil.simulator import noise
from hil.simulator.anomalies import Anomalies, delay_and_rate
from hil.simulator.propagation import Antenna, Atmosphere, Sight, sight
from hil.simulator.scenario import Receiver, Scenario
from hil.simulator.sky import Satellite
from hil.simulator.world import World

_HORIZON_RAD = math.radians(2.0)
_SMOOTHING_S = 100.0
_MOST_RAW_OVER_SMOOTHED = 5.0  # of the variance of multipath
_CARRIER_MULTIPATH = 0.01  # of the code's
_REFERENCE_DBHZ = 45.0

# A temperature-compensated crystal, by its Allan parameters (Brown and Hwang 2012).
_CLOCK_H0_S, _CLOCK_H_MINUS_2_PER_S = 2e-21, 2e-20
_CLOCK_BIAS_S, _CLOCK_DRIFT = 3e-4, 2e-7


@dataclass(frozen=True)
class _Signal:
    band: int
    attribute: str
    gain_db: float
    code_error: float
    """Noise and multipath over those of L1 C/A: faster chips have less."""


_SIGNALS = {
    System.GPS: (_Signal(1, "C", 0.0, 1.0), _Signal(2, "L", -3.0, 1.0)),
    System.GALILEO: (_Signal(1, "C", -1.0, 1.0), _Signal(5, "Q", 1.0, 0.6)),
}


@dataclass(frozen=True)
class Observations:
    """Every epoch of a flight. Epoch ``i`` is ``rows[bounds[i]:bounds[i + 1]]``."""

    t_receiver_ns: Ints
    rows: Records
    bounds: Ints

    def epochs(self) -> Iterator[GnssEpoch]:
        times, bounds = self.t_receiver_ns.tolist(), self.bounds.tolist()
        for t_ns, first, last in zip(times, bounds, bounds[1:], strict=False):
            yield GnssEpoch(t_ns, self.rows[first:last].copy())


def observe_all(world: World, anomalies: Anomalies) -> list[Observations]:
    """Give the aircraft's observations, then each station's."""
    numbers = None, *range(1, len(world.stations) + 1)
    return [_observe(world, anomalies, number) for number in numbers]


def _observe(world: World, anomalies: Anomalies, station: int | None) -> Observations:
    scenario, trajectory, sky = world.scenario, world.trajectory, world.sky
    if station:
        scenario = _at_station(scenario, station)
    rate_hz = scenario.gnss.rate_hz
    ticks_s = (np.arange(math.floor(trajectory.duration_s * rate_hz + 1e-6) + 1) / rate_hz).round(3)
    if len(ticks_s) < 2:
        raise InputError("the flight is shorter than one GNSS epoch; lengthen it")
    receiver = _Receiver(scenario, world, anomalies, ticks_s, station)
    channels = [channel for satellite in sky.satellites for channel in receiver.track(satellite)]
    rows = np.zeros((len(ticks_s), len(channels)), OBSERVATION_DTYPE)
    for column, channel in enumerate(channels):
        rows[:, column] = channel
    locked = rows["sat"] > 0
    return Observations(
        scenario.start.t_ns + np.rint(ticks_s * NS_PER_S).astype(np.int64),
        rows[locked],
        np.concatenate([[0], np.cumsum(locked.sum(axis=1))]),
    )


def _at_station(scenario: Scenario, number: int) -> Scenario:
    """Give the scenario with a station's receiver in place of the aircraft's."""
    station = scenario.stations[number - 1]
    own = {"code_noise_m": station.code_noise_m, "multipath": station.multipath}
    errors = replace(scenario.errors, **{key: own[key] for key in own if own[key] is not None})
    gnss = Receiver(rate_hz=station.rate_hz, dual_frequency=scenario.gnss.dual_frequency)
    return replace(scenario, gnss=gnss, errors=errors)


def smoothed_code_sigma_m(elevation_rad: Floats) -> Floats:
    """Give airborne multipath with the noise of accuracy designator B (RTCA DO-245A)."""
    degrees = np.degrees(np.maximum(elevation_rad, 0.0))
    return np.hypot(0.13 + 0.53 * np.exp(-degrees / 10.0), 0.11 + 0.13 * np.exp(-degrees / 4.0))


def _clock(rng: np.random.Generator, ticks_s: Floats) -> tuple[Floats, Floats]:
    """Give the receiver clock's lead, s, and the rate of that."""
    step_s = ticks_s[1] - ticks_s[0]
    walk, white = math.sqrt(step_s) * rng.standard_normal((2, len(ticks_s)))
    drift = _CLOCK_DRIFT * rng.standard_normal()
    drift += math.pi * math.sqrt(2.0 * _CLOCK_H_MINUS_2_PER_S) * np.cumsum(walk)
    drift += math.sqrt(_CLOCK_H0_S / 2.0) * white / step_s
    gained_s = step_s * (np.cumsum(drift) - drift / 2)
    return rng.uniform(-_CLOCK_BIAS_S, _CLOCK_BIAS_S) + gained_s, drift


def _delay(rows: Records, ionosphere_l1: Floats, troposphere: Floats) -> None:
    """Add delays, each given as metres and their rate; shape (2, n)."""
    ionosphere = ionosphere_l1 * (L1_HZ / rows["frequency_hz"]) ** 2
    cycles, rate_hz = (troposphere - ionosphere) * rows["frequency_hz"] / SPEED_OF_LIGHT_MPS
    rows["pseudorange_m"] += troposphere[0] + ionosphere[0]
    rows["carrier_cycles"] += cycles
    rows["doppler_hz"] -= rate_hz


class _Receiver:
    def __init__(
        self,
        scenario: Scenario,
        world: World,
        anomalies: Anomalies,
        ticks_s: Floats,
        station: int | None,
    ):
        self._world, self._anomalies, self._station = world, anomalies, station
        self._name = f"station {station} " if station else ""
        self._code_sigma_m = (
            scenario.stations[station - 1].smoothed_code_sigma_m
            if station
            else smoothed_code_sigma_m
        )
        self._seed, self._settings = scenario.seed, scenario.gnss
        self._obscuration = Obscuration.from_settings(scenario.gnss.airframe)
        self._errors = errors = scenario.errors.in_effect()
        rng = noise.stream(scenario.seed, f"{self._name}receiver")
        self._biases_m = errors.receiver_bias_m * rng.standard_normal(BAND_HZ.shape)
        self._biases_m[System.GPS, 1] = 0.0
        lead_s, drift = (errors.receiver_clock * part for part in _clock(rng, ticks_s))
        self._clock_m, self._clock_mps = SPEED_OF_LIGHT_MPS * lead_s, SPEED_OF_LIGHT_MPS * drift

        self._t_s = t_s = ticks_s - lead_s
        motion = (world.stations[station - 1] if station else world.trajectory).at(t_s)
        self._antenna = Antenna(t_s, motion, np.array(scenario.gnss.lever_arm_m))
        if not station:
            world.until_s = t_s[-1]
        shared = world if station else None
        self._atmosphere = Atmosphere(scenario, self._antenna, world.sky.klobuchar, shared)
        self._wind_up_cycles = errors.wind_up * motion.euler_rad[:, 2] / (2.0 * np.pi)
        self._wind_up_hz = errors.wind_up * motion.euler_rate_radps[:, 2] / (2.0 * np.pi)

    def track(self, satellite: Satellite) -> Iterator[Records]:
        """Give each signal at every epoch, with ``sat`` zero where it is not locked."""
        if not self._rises(satellite):
            return
        seen = sight(satellite, self._antenna)
        locked = self._lock(seen)
        slow_m = self._world.orbit_clock_m(satellite.sat, self._t_s)
        if self._station:
            slow_m += self._world.orbit_parallax_m(satellite, self._t_s, self._antenna.pos_e)
        slow_m += self._atmosphere.troposphere_m(seen)
        ionosphere_m = self._atmosphere.ionosphere_l1_m(seen)
        signals = _SIGNALS[system_of(satellite.sat)][: 1 + self._settings.dual_frequency]
        front, wall = (
            delay_and_rate(each, satellite, self._antenna, seen)
            for each in (self._anomalies.fronts, self._anomalies.walls)
        )
        for signal in signals:
            rows = self._measure(satellite, signal, seen, locked, slow_m, ionosphere_m)
            _delay(rows, front, wall)
            yield rows

    def _rises(self, satellite: Satellite) -> bool:
        """Spare the work on a satellite that stays well under the horizon."""
        every = max(int(60 * self._settings.rate_hz), 1)
        line_e = satellite.pos_e(self._t_s[::every]) - self._antenna.pos_e[::every]
        above_m = -np.sum(line_e * self._antenna.mat_en[::every, :, 2], axis=1)
        return bool(np.any(above_m > 0.0))

    def _lock(self, seen: Sight) -> Bools:
        hidden = seen.elevation_rad < _HORIZON_RAD
        directions_rad = seen.azimuth_rad[:, None], seen.elevation_rad[:, None]
        euler_rad = self._antenna.motion.euler_rad
        hidden |= self._obscuration.clearance_rad(euler_rad, *directions_rad)[:, 0] < 0.0
        last_hidden_s = np.maximum.accumulate(np.where(hidden, self._t_s, -np.inf))
        return self._t_s - last_hidden_s > self._settings.reacquisition_s + 1e-3

    def _multipath(self, rng: np.random.Generator) -> tuple[float, Floats]:
        """Give its size over what smoothing leaves, and its course in the code and the carrier."""
        stress = self._world.scenario.stress
        shape, time_s = stress.multipath_shape, stress.multipath_time_s
        # Smoothing passes the share T / (T + 100 s) of a Gauss-Markov process's variance.
        speed = _SMOOTHING_S / time_s
        raw_over_smoothed = 1.0 + {"gauss_markov": speed, "constant": 0.0}.get(shape, speed**2)
        gain = self._errors.multipath * math.sqrt(min(raw_over_smoothed, _MOST_RAW_OVER_SMOOTHED))
        if shape != "gauss_markov":
            return gain, noise.bounded(shape, rng, self._t_s, time_s, 2)
        return gain, noise.gauss_markov(rng, (len(self._t_s), 2), time_s * self._settings.rate_hz)

    def _measure(
        self,
        satellite: Satellite,
        signal: _Signal,
        seen: Sight,
        locked: Bools,
        slow_m: Floats,
        ionosphere_l1_m: Floats,
    ) -> Records:
        errors, count, system = self._errors, len(locked), system_of(satellite.sat)
        rng = noise.stream(self._seed, f"{self._name}signal {satellite.sat} {signal.band}")
        frequency_hz = BAND_HZ[system, signal.band]
        wavelength_m = SPEED_OF_LIGHT_MPS / frequency_hz
        ionosphere_m = ionosphere_l1_m * (L1_HZ / frequency_hz) ** 2
        cn0_dbhz = 39.0 + 10.0 * np.sin(seen.body_elevation_rad) + signal.gain_db
        cn0_dbhz += rng.uniform(-1.0, 1.0)
        code, carrier, doppler = rng.standard_normal((3, count)) * 10.0 ** (
            (_REFERENCE_DBHZ - cn0_dbhz) / 20.0
        )
        raw_gain, echoes = self._multipath(rng)
        code_echo_m, carrier_echo_m = raw_gain * self._code_sigma_m(seen.elevation_rad) * echoes.T

        common_m = seen.range_m + self._clock_m + slow_m
        delay_m = SPEED_OF_LIGHT_MPS * group_delay_s(satellite.record, signal.band)
        biases = self._world.code_biases
        bias = biases.setdefault((satellite.sat, signal.band), rng.standard_normal())
        delay_m += self._biases_m[system, signal.band] + errors.code_bias_m * bias
        delay_m += self._world.nominal_bias_m(satellite)
        local_m = signal.code_error * (errors.code_noise_m * code + code_echo_m)
        phase_m = common_m - ionosphere_m + errors.carrier_noise_m * carrier
        phase_m += _CARRIER_MULTIPATH * carrier_echo_m
        rate_mps = seen.rate_mps + self._clock_mps + np.gradient(slow_m - ionosphere_m, self._t_s)
        rate_mps += errors.doppler_noise_mps * doppler
        acquired = locked & np.diff(locked, prepend=True)
        ambiguities = rng.integers(-200, 200, acquired.sum() + 1)[np.cumsum(acquired)]

        rows = np.zeros(count, OBSERVATION_DTYPE)
        rows["sat"], rows["flags"] = satellite.sat * locked, SLIP * acquired
        rows["band"], rows["attribute"] = signal.band, ord(signal.attribute)
        rows["frequency_hz"], rows["cn0_dbhz"] = frequency_hz, cn0_dbhz.round()
        rows["pseudorange_m"] = common_m + ionosphere_m + delay_m + local_m
        rows["carrier_cycles"] = phase_m / wavelength_m + self._wind_up_cycles + ambiguities
        rows["doppler_hz"] = -rate_mps / wavelength_m - self._wind_up_hz
        return rows
