"""The kinds of fault, as they are written under ``[[faults]]``."""

import math
from typing import Annotated, Literal, TypeAlias, get_args

import msgspec
from msgspec import Meta

from fusion.gnss.signals import System, parse_satellite

Port: TypeAlias = Literal["gnss", "imu", "baro"]
Band: TypeAlias = Literal[1, 2, 5, 6, 7, 8]
Size: TypeAlias = Annotated[float, Meta(ge=-1e6, le=1e6)]
Limit: TypeAlias = Annotated[float, Meta(gt=0)]
Bearing: TypeAlias = Annotated[float, Meta(ge=-360, le=360)]
Kilometres: TypeAlias = Annotated[float, Meta(ge=-2000, le=2000)]
StationNumber: TypeAlias = Annotated[int, Meta(ge=1, le=4)]
Triple: TypeAlias = tuple[Size, Size, Size]
ImuAxis: TypeAlias = Literal["accel_x", "accel_y", "accel_z", "gyro_x", "gyro_y", "gyro_z"]

ALL, HIGHEST = "all", "highest"
SYSTEMS = {system.name.lower(): system for system in System}
IMU_AXES: tuple[ImuAxis, ...] = get_args(ImuAxis)
_ZERO = (0.0, 0.0, 0.0)


class Timed(
    msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, tag_field="kind"
):
    """A fault's place on the timeline, which starts with the data. It ends without a trace."""

    start_s: Annotated[float, Meta(ge=0, le=1e9)]
    duration_s: Limit = math.inf

    @property
    def kind(self) -> str:
        return str(self.__struct_config__.tag)

    @property
    def end_s(self) -> float:
        return self.start_s + self.duration_s

    def covers(self, t_s: float) -> bool:
        return self.start_s <= t_s < self.end_s


class OnSatellites(Timed, frozen=True, kw_only=True):
    satellite: str
    """Names such as ``G07``, constellations, ``highest`` or ``all``, separated by spaces."""

    def __post_init__(self) -> None:
        for word in self.words or [""]:
            if word not in (ALL, HIGHEST, *SYSTEMS):
                try:
                    parse_satellite(word)
                except ValueError:
                    raise ValueError(
                        f'satellite cannot be "{word}"; give a name such as "G07", a '
                        f'constellation such as "galileo", "{HIGHEST}" or "{ALL}"'
                    ) from None

    @property
    def words(self) -> list[str]:
        return self.satellite.lower().replace(",", " ").split()


class RangeFault(OnSatellites, frozen=True, kw_only=True):
    code_only: bool = False
    scatter: bool = False
    """Scale each satellite's error by a factor of its own, from -1 to 1."""
    aircraft_only: bool = False
    """Keep it from a scenario's reference stations."""


class RangeStep(RangeFault, frozen=True, kw_only=True, tag="range_step"):
    size_m: Size


class RangeRamp(RangeFault, frozen=True, kw_only=True, tag="range_ramp"):
    rate_mps: Size


class BadEphemeris(OnSatellites, frozen=True, kw_only=True, tag="bad_ephemeris"):
    """A new, healthy issue that puts the satellite ahead of where it is, and its clock too."""

    along_track_m: Size = 0.0
    clock_m: Annotated[float, Meta(ge=-1e4, le=1e4)] = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        _require(self.along_track_m or self.clock_m, "along_track_m or clock_m")


class CycleSlip(OnSatellites, frozen=True, kw_only=True, tag="cycle_slip"):
    cycles: Size
    band: Band = 1
    flagged: bool = False


class ClockJump(Timed, frozen=True, kw_only=True, tag="clock_jump"):
    """The receiver's clock steps, and with it the time tag and every range."""

    size_ms: Annotated[float, Meta(ge=-50, le=50)] = 1.0
    code_only: bool = False
    flagged: bool = False


class Jamming(Timed, frozen=True, kw_only=True, tag="jamming"):
    """C/N0 falls, noise grows to match, and the weakest signals are lost."""

    drop_db: Annotated[float, Meta(gt=0, le=100)]
    band: Band | None = None


class Outage(OnSatellites, frozen=True, kw_only=True, tag="outage"):
    """Signals are lost; the receiver goes on sending epochs."""

    satellite: str = ALL


class Spoof(OnSatellites, frozen=True, kw_only=True, tag="spoof"):
    """Signals agree on a position that leaves the true one; north, east, down."""

    satellite: str = ALL
    velocity_mps: Triple = _ZERO
    acceleration_mps2: Triple = _ZERO

    def __post_init__(self) -> None:
        super().__post_init__()
        _require(
            any(self.velocity_mps + self.acceleration_mps2), "velocity_mps or acceleration_mps2"
        )


class ReferenceFault(OnSatellites, frozen=True, kw_only=True, tag="reference_fault"):
    """One reference receiver's ranges step, or drift, or both."""

    station: StationNumber = 1
    size_m: Size = 0.0
    rate_mps: Size = 0.0
    code_only: bool = False
    scatter: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        _require(self.size_m or self.rate_mps, "size_m or rate_mps")


class ReferenceOutage(Timed, frozen=True, kw_only=True, tag="reference_outage"):
    """One reference receiver sends no epochs, or with no ``station`` none of them does."""

    station: StationNumber | None = None


class IonosphericFront(OnSatellites, frozen=True, kw_only=True, tag="ionospheric_front"):
    """A moving wedge that delays these satellites' codes and advances their carriers."""

    satellite: str = HIGHEST
    gradient_mm_per_km: Annotated[float, Meta(ge=-5000, le=5000)] = 400.0
    """Of the slant delay on L1."""
    width_km: Annotated[float, Meta(gt=0, le=2000)] = 50.0
    speed_mps: Annotated[float, Meta(ge=0, le=3000)] = 200.0
    toward_deg: Bearing = 0.0
    distance_km: Kilometres = 0.0
    """From its edge to the first ray that it will meet, at the start."""
    follows_satellite: bool = False
    """Count the speed against the first station's pierce point, and not against the ground."""

    def __post_init__(self) -> None:
        super().__post_init__()
        _require(self.gradient_mm_per_km, "gradient_mm_per_km")


class TroposphericWall(Timed, frozen=True, kw_only=True, tag="tropospheric_wall"):
    """A vertical plane with hot, saturated air beyond it (Guilbert 2016)."""

    toward_deg: Bearing
    """From the first station to the wall, square to it."""
    distance_km: Kilometres = 5.0
    speed_mps: Annotated[float, Meta(ge=-100, le=100)] = 0.0
    """At which it nears the station."""
    air: Literal["wall", "harmonie", "arome"] = "wall"


class BaroBlocked(Timed, frozen=True, kw_only=True, tag="baro_blocked"):
    """The pressure stays at its first value."""


class BaroDrift(Timed, frozen=True, kw_only=True, tag="baro_drift"):
    rate_mps: Size
    """Of pressure altitude."""


class BaroStep(Timed, frozen=True, kw_only=True, tag="baro_step"):
    size_m: Size
    """Of pressure altitude."""


class ImuBias(Timed, frozen=True, kw_only=True, tag="imu_bias"):
    """A step of bias, on the sensor's own axes."""

    accel_mps2: Triple = _ZERO
    gyro_dps: Triple = _ZERO

    def __post_init__(self) -> None:
        _require(any(self.accel_mps2 + self.gyro_dps), "accel_mps2 or gyro_dps")


class ImuClipping(Timed, frozen=True, kw_only=True, tag="imu_clipping"):
    """Each axis saturates at these limits."""

    accel_mps2: Limit = math.inf
    gyro_dps: Limit = math.inf

    def __post_init__(self) -> None:
        _require(min(self.accel_mps2, self.gyro_dps) < math.inf, "accel_mps2 or gyro_dps")


class ImuFrozen(Timed, frozen=True, kw_only=True, tag="imu_frozen"):
    """The last sample before the fault comes again and again, with new stamps."""


class ImuZeroed(Timed, frozen=True, kw_only=True, tag="imu_zeroed"):
    """Every axis reads zero."""


class ImuStuck(Timed, frozen=True, kw_only=True, tag="imu_stuck"):
    """These axes hold the values given, or else their last."""

    axes: Annotated[tuple[ImuAxis, ...], Meta(min_length=1)]
    accel_mps2: Size | None = None
    gyro_dps: Size | None = None


class ImuRepeats(Timed, frozen=True, kw_only=True, tag="imu_repeats"):
    """A healthy IMU is read faster than it measures, so this share of its samples are repeats."""

    share: Annotated[float, Meta(gt=0, le=0.9)] = 1 / 3


class OnPort(Timed, frozen=True, kw_only=True):
    port: Port = "gnss"


class ByteFault(OnPort, frozen=True, kw_only=True):
    probability: Annotated[float, Meta(gt=0, le=1)] = 0.001
    """For each byte."""


class DroppedBytes(ByteFault, frozen=True, kw_only=True, tag="dropped_bytes"):
    """Bytes go missing."""


class CorruptedBytes(ByteFault, frozen=True, kw_only=True, tag="corrupted_bytes"):
    """Bytes have one bit flipped."""


class Unplugged(OnPort, frozen=True, kw_only=True, tag="unplugged"):
    """Nothing arrives. A served port closes, and comes back."""


Fault: TypeAlias = (
    RangeStep
    | RangeRamp
    | BadEphemeris
    | CycleSlip
    | ClockJump
    | Jamming
    | Outage
    | Spoof
    | BaroBlocked
    | BaroDrift
    | BaroStep
    | ImuBias
    | ImuClipping
    | ImuFrozen
    | ImuZeroed
    | ImuStuck
    | ImuRepeats
    | DroppedBytes
    | CorruptedBytes
    | Unplugged
    | ReferenceFault
    | ReferenceOutage
    | IonosphericFront
    | TroposphericWall
)
OnReference: TypeAlias = ReferenceFault | ReferenceOutage
InAtmosphere: TypeAlias = IonosphericFront | TroposphericWall
Harmless: TypeAlias = Outage | Unplugged | ReferenceOutage | ImuRepeats
"""These falsify nothing, so an alert that they bring is a false one."""


def _require(is_given: object, keys: str) -> None:
    if not is_given:
        raise ValueError(f"does nothing; give {keys}")
