"""Faults of the atmosphere, which each receiver meets along its own rays."""

import math
from collections.abc import Iterable

import numpy as np

from fusion.augmentation.gbas import wall
from fusion.gnss.signals import parse_satellite, system_of
from fusion.numerics.arrays import Floats
from hil.simulator import earth
from hil.simulator.faults import kinds
from hil.simulator.propagation import Antenna, Sight, pierce_km, sight
from hil.simulator.sky import Satellite
from hil.simulator.trajectory import Trajectory
from hil.simulator.world import Standing, World

_MASK_RAD = math.radians(2.0)


def _heading(toward_deg: float) -> Floats:
    return np.array([math.cos(math.radians(toward_deg)), math.sin(math.radians(toward_deg))])


class Front:
    """A wedge of ionosphere: behind its straight edge the delay rises evenly, then stays."""

    def __init__(self, fault: kinds.IonosphericFront, world: World) -> None:
        self.fault, self.acted, self._world = fault, False, world
        self._heading = _heading(fault.toward_deg)
        at_s = np.array([min(fault.start_s, world.trajectory.duration_s)])
        places: list[Trajectory | Standing] = [world.trajectory, *world.stations]
        antennas = [Antenna(at_s, place.at(at_s), np.zeros(3)) for place in places]
        self._satellites = self._chosen(antennas[0])
        # The edge starts short of every ray, or a receiver would see a step.
        self._edge_km = -fault.distance_km + min(
            (
                self._along_km(satellite, antenna, sight(satellite, antenna))[0]
                for satellite in self._satellites.values()
                for antenna in antennas
            ),
            default=0.0,
        )

    def delay_m(self, satellite: Satellite, antenna: Antenna, seen: Sight) -> Floats:
        """Give the slant delay of L1's code, as if the fault had no start and no end."""
        fault = self.fault
        if satellite.sat not in self._satellites:
            return np.zeros_like(antenna.t_s)
        edge_km = self._edge_km + 1e-3 * fault.speed_mps * (antenna.t_s - fault.start_s)
        depth_km = edge_km - self._along_km(satellite, antenna, seen)
        return 1e-3 * fault.gradient_mm_per_km * np.clip(depth_km, 0.0, fault.width_km)

    def _along_km(self, satellite: Satellite, antenna: Antenna, seen: Sight) -> Floats:
        point_km = pierce_km(self._world.north_east_km(antenna.pos_e), seen)
        if self.fault.follows_satellite:
            ground = Antenna(antenna.t_s, self._world.landmark.at(antenna.t_s), np.zeros(3))
            point_km -= pierce_km(np.zeros((1, 2)), sight(satellite, ground))
        return point_km @ self._heading

    def _chosen(self, aircraft: Antenna) -> dict[int, Satellite]:
        words, sky = self.fault.words, self._world.sky.satellites
        elevation_rad = {each.sat: sight(each, aircraft).elevation_rad[0] for each in sky}
        risen = [each for each in sky if elevation_rad[each.sat] > _MASK_RAD]
        risen.sort(key=lambda each: -elevation_rad[each.sat])
        systems = [kinds.SYSTEMS[word] for word in words if word in kinds.SYSTEMS]
        groups = kinds.ALL, kinds.HIGHEST, *kinds.SYSTEMS
        named = [parse_satellite(word) for word in words if word not in groups]
        return {
            each.sat: each
            for rank, each in enumerate(risen)
            if kinds.ALL in words
            or rank < words.count(kinds.HIGHEST)
            or system_of(each.sat) in systems
            or each.sat in named
        }


class Wall:
    """The weather wall, standing on the scenario's ground."""

    def __init__(self, fault: kinds.TroposphericWall, world: World) -> None:
        self.fault, self.acted, self._world = fault, False, world
        self._model = wall.Wall(wall.ANOMALOUS[fault.air])
        self._station_km = world.north_east_km(earth.position_e(world.landmark.llh[None]))

    def delay_m(self, satellite: Satellite, antenna: Antenna, seen: Sight) -> Floats:
        """Give the delay of code and carrier, as if the fault had no start and no end."""
        fault, world = self.fault, self._world
        from_station_km = world.north_east_km(antenna.pos_e) - self._station_km
        inside_m = 1e3 * (from_station_km @ _heading(fault.toward_deg) - fault.distance_km)
        inside_m += fault.speed_mps * (antenna.t_s - fault.start_s)
        return self._model.excess_delay_m(
            inside_m,
            antenna.motion.llh[:, 2] - world.scenario.start.ground_height_m,
            np.maximum(seen.elevation_rad, 0.0),
            seen.azimuth_rad - math.radians(fault.toward_deg),
        )


class Anomalies:
    """All those of one flight."""

    def __init__(self, world: World) -> None:
        faults = world.scenario.faults
        self.fronts = [Front(f, world) for f in faults if isinstance(f, kinds.IonosphericFront)]
        self.walls = [Wall(f, world) for f in faults if isinstance(f, kinds.TroposphericWall)]

    def idle(self) -> list[kinds.Fault]:
        """Give those that delayed no signal."""
        both: list[Front | Wall] = [*self.fronts, *self.walls]
        return [each.fault for each in both if not each.acted]


def delay_and_rate(
    anomalies: Iterable[Front | Wall], satellite: Satellite, antenna: Antenna, seen: Sight
) -> Floats:
    """Sum the delays, m, and their rates. One that starts or ends puts no spike in the rate."""
    total, t_s = np.zeros((2, len(antenna.t_s))), antenna.t_s
    for anomaly in anomalies:
        delay_m = anomaly.delay_m(satellite, antenna, seen)
        # Every receiver's epoch of one instant falls on the same side, whatever its clock.
        is_on = (t_s.round(2) >= anomaly.fault.start_s) & (t_s.round(2) < anomaly.fault.end_s)
        total += is_on * np.array([delay_m, np.gradient(delay_m, t_s)])
        anomaly.acted |= bool(delay_m[is_on & (seen.elevation_rad > _MASK_RAD)].any())
    return total
