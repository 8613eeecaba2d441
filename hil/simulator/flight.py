"""A simulated flight: its truth, and the measurements that a rig would have recorded."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from msgspec.structs import replace

from fusion.augmentation.gbas.ground import GroundStation
from fusion.augmentation.gbas.ground_settings import GroundSettings, StationSettings
from fusion.baro.weather import WeatherField
from fusion.earth.time import NS_PER_S, leap_seconds
from fusion.errors import InputError
from fusion.measurements import (
    BaroSamples,
    Ephemerides,
    GbasBlock,
    GnssEpoch,
    ImuSamples,
    LeapSeconds,
    Measurement,
    Station,
    Weather,
)
from fusion.numerics.arrays import Ints, Records
from fusion.settings import (
    BaroSettings,
    CorrectionsSettings,
    GnssSettings,
    ImuSettings,
    PlatformSettings,
    Settings,
)
from fusion.solution import SOLUTION_DTYPE
from hil.simulator import airframe, corrections, earth
from hil.simulator.anomalies import Anomalies
from hil.simulator.baro import baro_samples
from hil.simulator.faults import Fault, Injector, inject, kinds
from hil.simulator.faults.injector import reaches
from hil.simulator.faults.shared import as_the_aircraft_sees
from hil.simulator.imu import imu_samples, sample_times
from hil.simulator.receiver import Observations, observe_all
from hil.simulator.scenario import FROM_A_BASE, Scenario, cannot_serve
from hil.simulator.sky import Sky, sky_over
from hil.simulator.stations import worst_accuracy
from hil.simulator.trajectory import Motion
from hil.simulator.trajectory_table import follow
from hil.simulator.world import World


@dataclass(frozen=True)
class Flight:
    """``imu``, ``baro`` and ``gnss`` are whole, with no faults but those of the atmosphere."""

    scenario: Scenario
    truth: Records
    """``SOLUTION_DTYPE``: the IMU's state at the true GPS time of each of its samples."""
    imu: ImuSamples
    baro: BaroSamples
    gnss: Observations
    sky: Sky
    broadcast_s: int = 30
    """How often the ephemerides are repeated."""
    weather: WeatherField | None = None
    references: tuple[Observations, ...] = ()
    """Those of each station."""
    stations: tuple[Station, ...] = ()
    """Their true places. The first has ``id`` 1."""
    idle_anomalies: tuple[Fault, ...] = ()
    """The faults of the atmosphere that met no signal."""

    @property
    def start_ns(self) -> int:
        """The instant that faults count from."""
        return self.scenario.start.t_ns

    @property
    def duration_s(self) -> float:
        return (int(self.truth["t_ns"][-1]) - self.start_ns) / NS_PER_S

    @property
    def settings(self) -> Settings:
        """What the rig's owner would know: nothing of the errors that were drawn."""
        scenario, baro = self.scenario, self.scenario.baro
        return Settings(
            platform=PlatformSettings(profile=scenario.profile),
            gnss=GnssSettings(
                lever_arm_m=scenario.gnss.lever_arm_m,
                ionosphere=None if scenario.gnss.dual_frequency else "single",
            ),
            imu=ImuSettings(grade=scenario.imu.grade),
            baro=BaroSettings(
                pitch_slope_m_per_deg=baro.pitch_slope_m_per_deg, pitch_offset_m=baro.pitch_offset_m
            )
            if baro.in_rig
            else None,
            airframe=scenario.gnss.airframe,
            corrections=self._corrections,
        )

    @property
    def _corrections(self) -> CorrectionsSettings:
        default = CorrectionsSettings(method="dgnss" if self.stations else "none")
        chosen = self.scenario.corrections or default
        if problem := cannot_serve(chosen.method, len(self.stations)):
            raise InputError(f"corrections.method {problem}")
        if chosen.method in FROM_A_BASE and not any(chosen.base_position_ecef_m):
            return replace(chosen, base_position_ecef_m=self.stations[0].position_ecef_m)
        return chosen

    def measurements(self, faults: bool = True) -> Iterator[Measurement]:
        """Give all that the rig takes, in time order: its sensors' data and its corrections."""
        return self.with_corrections(self.on_board(faults), faults)

    def with_corrections(
        self, on_board: Iterable[Measurement], faults: bool = True
    ) -> Iterator[Measurement]:
        """Add what the stations send for the rig's method of corrections."""
        if self._corrections.method in FROM_A_BASE:
            return corrections.with_base(on_board, self.at_station(1, faults))
        if self._corrections.method == "gbas":
            return corrections.merged(on_board, self.gbas_blocks(faults=faults))
        return iter(on_board)

    @property
    def ground_settings(self) -> GroundSettings:
        accuracy = worst_accuracy(self.scenario.stations)
        return self.scenario.ground or GroundSettings(station=StationSettings(accuracy=accuracy))

    def ground_station(self) -> GroundStation:
        """Give a new GBAS ground station with these stations as its receivers."""
        return GroundStation([each.position_ecef_m for each in self.stations], self.ground_settings)

    def gbas_blocks(
        self, ground: GroundStation | None = None, faults: bool = True
    ) -> Iterator[tuple[int, GbasBlock]]:
        """Give a ground station's blocks, each with the GPS time at which the aircraft has it."""
        streams = [self.at_station(station.id, faults) for station in self.stations]
        return corrections.broadcast(ground or self.ground_station(), streams)

    def idle_off_board(self) -> list[Fault]:
        """Give the faults of the atmosphere and of stations that change nothing."""
        own = [fault for fault in self.scenario.faults if isinstance(fault, kinds.OnReference)]
        idle = list(own)
        for station in self.stations if own else ():
            injector = Injector(own, self.start_ns, self.scenario.seed, station.id)
            for measurement in self.at_station(station.id, faults=False):
                injector.push(measurement)
            idle = [f for f in idle if not reaches(f, station.id) or f in injector.idle()]
        return [*self.idle_anomalies, *idle]

    def at_station(self, number: int, faults: bool = True) -> Iterator[Measurement]:
        """Give the epochs and broadcasts of one reference receiver; the first is number 1."""
        injector = Injector(
            self._shared if faults else (), self.start_ns, self.scenario.seed, number
        )
        broadcast_ns = self.start_ns
        for epoch in self.references[number - 1].epochs():
            if epoch.t_receiver_ns >= broadcast_ns:
                broadcast_ns += self.broadcast_s * NS_PER_S
                for measurement in self._broadcast(epoch):
                    yield from injector.push(measurement)
            yield from injector.push(epoch)

    @cached_property
    def _shared(self) -> list[Fault]:
        faults = self.scenario.faults
        return [as_the_aircraft_sees(fault, self._clean(), self.start_ns) for fault in faults]

    def on_board(self, faults: bool = True) -> Iterator[Measurement]:
        """Give the aircraft's own data in time order, with runs of samples cut at each epoch."""
        if faults and self.scenario.faults:
            return inject(self._clean(), self.scenario.faults, self.start_ns, self.scenario.seed)
        return self._clean()

    def _clean(self) -> Iterator[Measurement]:
        imu, baro, epochs_ns = self.imu, self.baro, self.gnss.t_receiver_ns
        epochs, broadcast_ns = self.gnss.epochs(), self.start_ns
        if self.weather:
            yield Weather(self.weather)
        for imu_run, baro_run in zip(
            _runs(imu.t_ns, epochs_ns), _runs(baro.t_ns, epochs_ns), strict=True
        ):
            epoch = next(epochs, None)
            if epoch and epoch.t_receiver_ns >= broadcast_ns:
                broadcast_ns += self.broadcast_s * NS_PER_S
                yield from self._broadcast(epoch)
            if baro_run.stop > baro_run.start:
                yield BaroSamples(baro.t_ns[baro_run].copy(), baro.pressure_pa[baro_run].copy())
            if imu_run.stop > imu_run.start:
                readings = imu.accel_mps2[imu_run].copy(), imu.gyro_radps[imu_run].copy()
                yield ImuSamples(imu.t_ns[imu_run].copy(), *readings)
            if epoch:
                yield epoch

    def _broadcast(self, epoch: GnssEpoch) -> Iterator[Measurement]:
        records = self.sky.broadcast(epoch.t_receiver_ns)
        tracked = np.isin(records["sat"], epoch.observations["sat"])
        if tracked.any():
            yield Ephemerides(records[tracked])
        yield self.sky.klobuchar
        yield LeapSeconds(leap_seconds(epoch.t_receiver_ns))


def simulate(scenario: Scenario) -> Flight:
    """Fly a scenario. The same scenario always gives the same flight."""
    if scenario.trajectory:
        scenario, trajectory = follow(scenario, scenario.trajectory)
    else:
        trajectory = airframe.fly(scenario)
    start_ns = scenario.start.t_ns
    sky = sky_over(scenario.gnss, start_ns, trajectory.duration_s)
    stamps_ns, true_ns = sample_times(scenario, trajectory.duration_s)
    motion = trajectory.at(true_ns / NS_PER_S)
    baro, weather = baro_samples(scenario, trajectory)
    world = World(scenario, trajectory, sky)
    anomalies = Anomalies(world)
    gnss, *references = observe_all(world, anomalies)
    places_e = (earth.position_e(station.llh[None])[0].tolist() for station in world.stations)
    return Flight(
        scenario,
        _truth(start_ns + true_ns, motion),
        imu_samples(scenario, start_ns + stamps_ns, motion),
        baro,
        gnss,
        sky,
        weather=weather,
        references=tuple(references),
        stations=tuple(Station(number, tuple(xyz)) for number, xyz in enumerate(places_e, start=1)),
        idle_anomalies=tuple(anomalies.idle()),
    )


def _runs(t_ns: Ints, epochs_ns: Ints) -> list[slice]:
    cuts = [0, *np.searchsorted(t_ns, epochs_ns, "right").tolist(), len(t_ns)]
    return list(map(slice, cuts, cuts[1:]))


def _truth(t_ns: Ints, motion: Motion) -> Records:
    truth = np.zeros(len(t_ns), SOLUTION_DTYPE)
    truth["t_ns"], truth["llh"], truth["vel_n_mps"] = t_ns, motion.llh, motion.vel_n_mps
    truth["euler_rad"], truth["hpl_m"], truth["vpl_m"] = motion.euler_rad, np.nan, np.nan
    for angle_rad in (truth["llh"][:, 1], truth["euler_rad"][:, 0]):
        angle_rad -= 2.0 * np.pi * np.round(angle_rad / (2.0 * np.pi))
    truth["euler_rad"][:, 2] %= 2.0 * np.pi
    return truth
