"""A scenario's TOML file: the flight, the sensors and the size of each of their errors."""

import cmath
import math
from collections.abc import Iterable
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias, get_args

from msgspec import Meta, field
from msgspec.structs import fields, replace

from fusion.augmentation.gbas.ground_settings import GroundSettings
from fusion.earth.time import from_calendar
from fusion.errors import InputError
from fusion.settings import (
    AirframeSettings,
    CorrectionsSettings,
    GradeName,
    Offset,
    ProfileName,
    Section,
)
from hil.config.airframe import obscuration_rows
from hil.config.toml_file import ConfigFile, Text, suggestion
from hil.simulator.faults import Fault, kinds, read_faults
from hil.simulator.legs import Height, Leg
from hil.simulator.pilot import STALL_DEG, AeroplanePilot, MultirotorPilot, Pilot, Plan, Unflyable
from hil.simulator.stations import MOST_STATIONS, ReferenceStation, worst_accuracy
from hil.simulator.stress import Stress

Size: TypeAlias = Annotated[float, Meta(ge=0, le=100)]
Bearing: TypeAlias = Annotated[float, Meta(ge=-360, le=360)]
Elevation: TypeAlias = Annotated[float, Meta(ge=-90, le=90)]
ConstellationName: TypeAlias = Literal["gps24", "gps27", "galileo24", "galileo27"]
Stamps: TypeAlias = Literal["gps", "pps", "counter", "none"]
Delay: TypeAlias = Annotated[float, Meta(ge=0, le=5)]

_LEGS = {leg.__struct_config__.tag: leg for leg in get_args(Leg)}
_FIRST_YEAR, _LAST_YEAR = 1981, 2099
FROM_A_BASE = "dgnss", "rtk"
"""The methods that take the first station's own epochs."""


class Start(Section, frozen=True, kw_only=True):
    """``[start]``"""

    time: datetime = datetime(2025, 6, 12, 10, 0)
    """On the GPS scale."""
    lat_deg: Annotated[float, Meta(ge=-89, le=89)] = 48.08
    lon_deg: Bearing = 11.28
    ground_height_m: Annotated[float, Meta(ge=-500, le=6000)] = 600.0
    above_ground_m: Height = 0.0
    heading_deg: Bearing = 0.0
    speed_mps: Annotated[float, Meta(ge=0, le=340)] = 0.0

    @property
    def t_ns(self) -> int:
        time = self.time.astimezone(UTC) if self.time.tzinfo else self.time
        return from_calendar(*time.timetuple()[:6]) + 1000 * time.microsecond


class Vehicle(Section, frozen=True, kw_only=True):
    """``[vehicle]``"""

    kind: Literal["aeroplane", "multirotor"] = "aeroplane"
    angle_of_attack_deg: Annotated[float, Meta(ge=0, le=15)] = 3.0
    reference_speed_mps: Annotated[float, Meta(ge=1, le=340)] = 55.0

    @property
    def stall_mps(self) -> float:
        return self.reference_speed_mps * math.sqrt(self.angle_of_attack_deg / STALL_DEG)


class Wind(Section, frozen=True, kw_only=True):
    """``[wind]``"""

    from_deg: Bearing = 0.0
    speed_mps: Size = 0.0
    turbulence_mps: Annotated[float, Meta(ge=0, le=6)] = 0.0

    @property
    def velocity(self) -> complex:
        """North + 1j * east."""
        return -cmath.rect(self.speed_mps, math.radians(self.from_deg))


class TrajectoryTable(Section, frozen=True, kw_only=True):
    """``[trajectory]``"""

    source: Text
    smoothing_s: Annotated[float, Meta(ge=0.05, le=30)] = 0.2


class Receiver(Section, frozen=True, kw_only=True):
    """``[gnss]``"""

    format: Literal["ubx", "novatel"] = "ubx"
    rate_hz: Annotated[float, Meta(ge=0.1, le=25)] = 5.0
    constellations: Annotated[tuple[ConstellationName, ...], Meta(min_length=1)] = (
        "gps27",
        "galileo24",
    )
    navigation: Text | None = None
    dual_frequency: bool = True
    lever_arm_m: tuple[Offset, Offset, Offset] = (0.0, 0.0, 0.0)
    airframe_mask_deg: Annotated[float, Meta(ge=-90, le=60)] = 0.0
    reacquisition_s: Size = 2.0
    latency_s: tuple[Delay, Delay] = (0.040, 0.070)
    airframe_obscuration: Text | None = None
    airframe_obscuration_deg: tuple[tuple[Bearing, Elevation], ...] = ()

    @property
    def airframe(self) -> AirframeSettings:
        return AirframeSettings(
            mask_deg=self.airframe_mask_deg, obscuration_deg=self.airframe_obscuration_deg
        )


class Imu(Section, frozen=True, kw_only=True):
    """``[imu]``"""

    grade: GradeName = "industrial"
    rate_hz: Annotated[float, Meta(ge=10, le=1000)] = 200.0
    format: Literal["table", "vectornav"] = "table"
    stamps: Stamps = "gps"
    burst_s: Delay = 0.0


class Baro(Section, frozen=True, kw_only=True):
    """``[baro]``"""

    rate_hz: Annotated[float, Meta(ge=0.1, le=200)] = 20.0
    stamps: Stamps = "gps"
    burst_s: Delay = 0.0
    pitch_slope_m_per_deg: Offset = 0.0
    pitch_offset_m: Offset = 0.0
    weather: tuple[Text, ...] = ()
    synthetic_weather: bool = False
    in_rig: bool = True


class Errors(Section, frozen=True, kw_only=True):
    """``[errors]``. Zero switches one off; docs/simulator.md says what each means."""

    enabled: bool = True
    orbit_clock_m: Size = 0.5
    code_bias_m: Size = 0.1
    ionosphere: Annotated[float, Meta(ge=0, le=1)] = 0.35
    troposphere_m: Size = 0.08
    code_noise_m: Size = 0.25
    multipath: Size = 1.0
    carrier_noise_m: Size = 0.002
    doppler_noise_mps: Size = 0.025
    wind_up: bool = True
    receiver_clock: Annotated[float, Meta(ge=0, le=10)] = 1.0
    receiver_bias_m: Size = 3.0
    imu_noise: Size = 1.0
    imu_bias: Size = 1.0
    imu_instability: Size = 1.0
    imu_scale: Size = 1.0
    imu_misalignment: Size = 1.0
    imu_clock_offset_s: Annotated[float, Meta(ge=-1, le=1)] = 0.004
    imu_clock_ppm: Annotated[float, Meta(ge=-1000, le=1000)] = 2.0
    vibration_mps2: Size = 0.5
    sea_level_offset_pa: Annotated[float, Meta(ge=-8000, le=6000)] = 700.0
    temperature_offset_k: Annotated[float, Meta(ge=-50, le=50)] = 8.0
    weather_drift_m: Size = 5.0
    isobar_slope_m_per_km: Size = 0.1
    weather_error_m: Size = 4.465
    static_port_m: Size = 0.5
    baro_noise_pa: Size = 3.0

    def in_effect(self) -> Self:
        """Give these sizes, or all zero unless ``enabled``."""
        return self if self.enabled else replace(self, **{key.name: 0 for key in fields(self)})


class Scenario(Section, frozen=True, kw_only=True):
    """The whole file. Vary it with ``msgspec.structs.replace``."""

    seed: Annotated[int, Meta(ge=0)] = 0
    start: Start = field(default_factory=Start)
    vehicle: Vehicle = field(default_factory=Vehicle)
    wind: Wind = field(default_factory=Wind)
    trajectory: TrajectoryTable | None = None
    gnss: Receiver = field(default_factory=Receiver)
    imu: Imu = field(default_factory=Imu)
    baro: Baro = field(default_factory=Baro)
    errors: Errors = field(default_factory=Errors)
    legs: tuple[Leg, ...] = ()
    faults: tuple[Fault, ...] = ()
    stations: tuple[ReferenceStation, ...] = ()
    corrections: CorrectionsSettings | None = None
    """The rig's. With stations and none of these, it takes DGNSS from the first."""
    ground: GroundSettings | None = None
    """Those of the GBAS ground station that the stations make up."""
    stress: Stress = field(default_factory=Stress)

    @property
    def profile(self) -> ProfileName:
        return "uav" if self.vehicle.kind == "multirotor" else "aircraft"

    @property
    def files(self) -> list[str]:
        """Those that it reads, and so must never write."""
        table = self.trajectory.source if self.trajectory else None
        names = self.gnss.navigation, table, *self.baro.weather, self.gnss.airframe_obscuration
        return [name for name in names if name]


def load_scenario(
    path: str | Path, overrides: Iterable[str] = (), *, tables: dict[str, Any] | None = None
) -> Scenario:
    """Read a scenario. Each override is ``section.key=VALUE`` or ``seed=N``, as for ``--set``.

    With ``tables`` the file is not read, and they are used up.
    """
    overrides = list(overrides)
    seeds = [text for text in overrides if text.partition("=")[0].strip() == "seed"]
    file = ConfigFile(path, [text for text in overrides if text not in seeds], tables)
    for seed in (text.partition("=")[2].strip() for text in seeds):
        file.tables["seed"] = int(seed) if seed.isdecimal() else seed
    leg_tables = file.tables.pop("legs", [])
    faults, stations = read_faults(file), _read_stations(file)
    file.tables.pop("faults", None)
    _check_time(file)
    if stations and isinstance(ground := file.tables.get("ground"), dict):
        if isinstance(ground.setdefault("station", {}), dict):
            ground["station"].setdefault("accuracy", worst_accuracy(stations))
    file.allow_one("baro.weather")
    scenario = replace(file.convert(Scenario), legs=_read_legs(file, leg_tables), faults=faults)
    scenario = replace(scenario, stations=stations)
    _check_corrections(file, scenario)

    if len({name[:3] for name in scenario.gnss.constellations}) < len(scenario.gnss.constellations):
        raise file.error("gnss.constellations", "names a system twice; give one size of each")
    if scenario.imu.format != "table" and any(getattr(f, "port", "") == "baro" for f in faults):
        raise file.error("imu.format", 'puts the barometer on the port "imu"; give faults that one')
    if scenario.gnss.navigation:
        navigation = str(file.locate(scenario.gnss.navigation))
        scenario = replace(scenario, gnss=replace(scenario.gnss, navigation=navigation))
    scenario = replace(scenario, gnss=_with_obscuration(file, scenario.gnss))
    if scenario.baro.weather and scenario.baro.synthetic_weather:
        raise file.error("baro.synthetic_weather", "cannot go with baro.weather; give one")
    weather = tuple(str(file.locate(name)) for name in scenario.baro.weather)
    scenario = replace(scenario, baro=replace(scenario.baro, weather=weather))
    if bool(scenario.trajectory) == bool(scenario.legs):
        raise InputError(f"{path}: give either [[legs]] or a [trajectory] with its source")
    if scenario.trajectory:
        source = str(file.locate(scenario.trajectory.source))
        return replace(scenario, trajectory=replace(scenario.trajectory, source=source))
    try:
        flight_plan(scenario)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return scenario


def _with_obscuration(file: ConfigFile, gnss: Receiver) -> Receiver:
    path = gnss.airframe_obscuration and str(file.locate(gnss.airframe_obscuration))
    rows = obscuration_rows(file, "gnss.airframe_obscuration", path, gnss.airframe_obscuration_deg)
    return replace(gnss, airframe_obscuration=path, airframe_obscuration_deg=rows)


def _read_stations(file: ConfigFile) -> tuple[ReferenceStation, ...]:
    tables = file.tables.pop("stations", [])
    if not (isinstance(tables, list) and all(isinstance(table, dict) for table in tables)):
        raise file.error("stations", "is a list: write [[stations]] above each station")
    if len(tables) > MOST_STATIONS:
        raise file.error("stations", f"are {len(tables)}; give at most {MOST_STATIONS}")
    stations = []
    for number, table in enumerate(tables, start=1):
        place = f"{file.path}, station {number}"
        station = ConfigFile(place, (), {"stations": table}).convert(_OneStation).stations
        if (station.lat_deg is None) != (station.lon_deg is None):
            raise InputError(f"{place}: give both lat_deg and lon_deg, or neither")
        stations.append(station)
    return tuple(stations)


class _OneStation(Section, frozen=True, kw_only=True):
    stations: ReferenceStation


def cannot_serve(method: str, stations: int) -> str:
    """Say why a scenario gives nothing for this method of corrections; empty if it does."""
    if method == "sbas":
        return 'cannot be "sbas": the simulator sends no SBAS'
    if method in (*FROM_A_BASE, "gbas") and not stations:
        return f'is "{method}", which needs [[stations]] in the scenario; add one'
    return ""


def _check_corrections(file: ConfigFile, scenario: Scenario) -> None:
    count = len(scenario.stations)
    if scenario.corrections and (problem := cannot_serve(scenario.corrections.method, count)):
        raise file.error("corrections.method", problem)
    for number, fault in enumerate(scenario.faults, start=1):
        if isinstance(fault, kinds.OnReference) and (fault.station or 1) > count:
            problem = f"is on station {fault.station or 1}, but there are {count} [[stations]]"
            raise file.error(f"fault {number} ({fault.kind})", problem)


def _check_time(file: ConfigFile) -> None:
    start = file.tables.get("start")
    if not (isinstance(start, dict) and "time" in start):
        return
    try:
        time = start["time"] = datetime.fromisoformat(str(start["time"]))
    except ValueError:
        remedy = "give a date and time such as 2025-06-12T10:00:00"
        raise file.error("start.time", f"cannot be {start['time']!r}; {remedy}") from None
    if not _FIRST_YEAR <= time.year <= _LAST_YEAR:
        raise file.error("start.time", f"must lie in the years {_FIRST_YEAR} to {_LAST_YEAR}")


def _read_legs(file: ConfigFile, tables: Any) -> tuple[Leg, ...]:
    if not (isinstance(tables, list) and all(isinstance(table, dict) for table in tables)):
        raise file.error("legs", "is a list: write [[legs]] above each leg")
    legs = []
    for number, table in enumerate(tables, start=1):
        kind = str(table.pop("kind", ""))
        if kind not in _LEGS:
            remedy = f"give one of {', '.join(_LEGS)}{suggestion(kind, _LEGS)}"
            raise file.error(f"leg {number}", f'cannot be of kind "{kind}"; {remedy}')
        legs.append(file.convert_entry(f"leg {number} ({kind}):", table, _LEGS[kind]))
    return tuple(legs)


def flight_plan(scenario: Scenario) -> Plan:
    """Fly the legs in calm air; ``InputError`` names the first that cannot be flown."""
    return _plan(scenario.start, scenario.vehicle, scenario.wind, scenario.legs)


@lru_cache(maxsize=2)
def _plan(start: Start, vehicle: Vehicle, wind: Wind, legs: tuple[Leg, ...]) -> Plan:
    state = start.above_ground_m, math.radians(start.heading_deg), start.speed_mps
    place = "[start]"
    try:
        pilot: Pilot = (
            MultirotorPilot(*state)
            if vehicle.kind == "multirotor"
            else AeroplanePilot(*state, wind.velocity, vehicle.stall_mps)
        )
        for number, leg in enumerate(legs, start=1):
            place = f"leg {number} ({leg.kind})"
            pilot.fly(leg)
    except Unflyable as error:
        raise InputError(f"{place} {error}") from None
    return pilot.plan()
