"""What comes in. An epoch or a run of samples is one record of NumPy arrays."""

from dataclasses import dataclass
from enum import Enum, IntEnum
from typing import Protocol, TypeAlias

import numpy as np

from fusion.numerics.arrays import Floats, Ints, Records, aligned_dtype

SLIP = 1
"""Observation flag: lock may have been lost since this signal's previous epoch."""
HALF_CYCLE = 2
"""Observation flag: the half-cycle ambiguity is open, so the carrier is not used."""

OBSERVATION_DTYPE = aligned_dtype(
    sat=np.int16,  # see fusion.gnss.signals
    band=np.uint8,  # the digit of the RINEX 3 code: 1 for "1C"
    attribute=np.uint8,  # its letter: ord("C")
    flags=np.uint8,
    frequency_hz=np.float64,
    pseudorange_m=np.float64,
    carrier_cycles=np.float64,  # grows with range, as in RINEX
    doppler_hz=np.float64,  # positive when approaching, as in RINEX
    cn0_dbhz=np.float64,
)
"""One signal of one satellite. A value that is missing or invalid is NaN."""


class NavMessage(IntEnum):
    """The broadcast message behind an ephemeris; it says which signals the clock refers to."""

    LNAV = 0
    INAV = 1
    FNAV = 2
    FDMA = 3
    """GLONASS, on L1 and L2."""
    D1 = 4
    """BeiDou's inclined and medium orbits."""
    D2 = 5
    """BeiDou's geostationary satellites."""


EPHEMERIS_DTYPE = aligned_dtype(
    sat=np.int16,
    message=np.uint8,  # NavMessage
    iode=np.int32,
    iodc=np.int32,
    health=np.int32,  # the bits of the RINEX health field; 0 is healthy
    toe_ns=np.int64,  # every time is GPS time
    toc_ns=np.int64,
    sent_ns=np.int64,  # when it was broadcast; 0 if unknown
    fit_interval_s=np.float64,  # 0 if not stated
    accuracy_m=np.float64,  # URA or SISA; negative if the satellite predicts none
    af0_s=np.float64,
    af1_sps=np.float64,
    af2_sps2=np.float64,
    # LNAV: TGD, 0. Galileo: BGD E1-E5a, BGD E1-E5b. BeiDou: TGD1, TGD2. GLONASS: L2 - L1, 0
    group_delay_s=(np.float64, (2,)),
    sqrt_a=np.float64,
    eccentricity=np.float64,
    m0_rad=np.float64,
    delta_n_radps=np.float64,
    omega0_rad=np.float64,  # longitude of the node at the start of the week
    omega_dot_radps=np.float64,
    i0_rad=np.float64,
    i_dot_radps=np.float64,
    perigee_rad=np.float64,
    cuc_rad=np.float64,
    cus_rad=np.float64,
    crc_m=np.float64,
    crs_m=np.float64,
    cic_rad=np.float64,
    cis_rad=np.float64,
    # GLONASS has these in place of the elements: its state at toe, in PZ-90.
    pos_e_m=(np.float64, (3,)),
    vel_e_mps=(np.float64, (3,)),
    lunisolar_e_mps2=(np.float64, (3,)),
    channel=np.int8,  # -7 to +6
)
"""One broadcast orbit and clock. What a message lacks is zero.

BeiDou: times are BeiDou time plus 14 s, while ``omega0_rad`` stays as broadcast, for the start of
BeiDou's week. ``iode`` and ``iodc`` are AODE and AODC, and ``health`` is SatH1.

GLONASS: toe and toc are both tb, taken from Moscow time to GPS time, and ``iode`` is tb in quarter
hours of the Moscow day. ``af0_s`` is minus tau, ``af1_sps`` is gamma, ``health`` is 1 if the top
bit of Bn or ln is set, and ``accuracy_m`` is FT in metres, or 0 if not stated.
"""


class Clock(Enum):
    """What a sensor's stamps count. The navigator takes ``GPS`` alone; the node converts."""

    GPS = "gps"
    TIME_OF_WEEK = "time_of_week"
    NONE = "none"
    """The sensor does not know GPS time: ``t_ns`` gives only the number of samples."""


NO_STAMP = -1
"""In ``t_ns`` or ``Ticks``: this sample lacks a stamp that others of its run may have."""


@dataclass(frozen=True, slots=True)
class Ticks:
    """What a sensor's own oscillator says of each sample, in its nominal nanoseconds.

    A driver gives every stamp that the sensor sent, and the node takes the best.
    """

    counter_ns: Ints | None = None
    """From any origin, such as power-on."""
    wrap_ns: int = 0
    """Where the counter returns to zero; 0 if it never does, or that is unknown."""
    since_pps_ns: Ints | None = None
    """Since the last pulse on the sensor's sync input, which marks a whole GPS second."""


@dataclass(frozen=True, slots=True)
class GnssEpoch:
    """Every signal measured at one instant of the receiver's clock."""

    t_receiver_ns: int
    observations: Records
    """``OBSERVATION_DTYPE``, in any order."""
    clock_reset: bool = False


@dataclass(frozen=True, slots=True)
class Ephemerides:
    """Broadcast orbits and clocks, as ``EPHEMERIS_DTYPE``."""

    records: Records


@dataclass(frozen=True, slots=True)
class Klobuchar:
    """GPS ionosphere coefficients, in the broadcast units (seconds and semicircles)."""

    alpha: tuple[float, float, float, float]
    beta: tuple[float, float, float, float]


@dataclass(frozen=True, slots=True)
class LeapSeconds:
    """GPS minus UTC, as a receiver or a navigation file states it."""

    gps_minus_utc_s: int


@dataclass(frozen=True, slots=True)
class ImuSamples:
    """Specific force and angular rate at the instants ``t_ns``; shapes (n,), (n, 3), (n, 3).

    A driver gives the sensor's axes; the navigator applies the mounting and time offset.
    """

    t_ns: Ints
    accel_mps2: Floats
    gyro_radps: Floats
    clock: Clock = Clock.GPS
    ticks: Ticks | None = None


@dataclass(frozen=True, slots=True)
class BaroSamples:
    """Static pressure at the instants ``t_ns``; both of shape (n,)."""

    t_ns: Ints
    pressure_pa: Floats
    clock: Clock = Clock.GPS
    ticks: Ticks | None = None


@dataclass(frozen=True, slots=True)
class SbasFrame:
    """One SBAS L1 message, received at ``t_ns``."""

    t_ns: int
    sat: int
    bits: int
    """All 250, from the preamble, which is most significant, to the CRC."""


@dataclass(frozen=True, slots=True)
class GbasBlock:
    """One GBAS message block, from its header to its CRC, which is yet to be checked."""

    data: bytes
    t_ns: int = 0
    """When it was sent, or 0 if that is not known. A Z-count alone repeats every 20 minutes."""


@dataclass(frozen=True, slots=True)
class BaseEpoch:
    """An epoch of the base's receiver."""

    epoch: GnssEpoch


@dataclass(frozen=True, slots=True)
class Station:
    """A reference station's antenna reference point, and its height above the marker."""

    id: int
    position_ecef_m: tuple[float, float, float]
    antenna_height_m: float = 0.0


ORBIT_DTYPE = np.dtype([("sat", np.int16), ("t_ns", np.int64), ("pos_e_m", np.float64, (3,))])
"""A satellite's centre of mass."""
CLOCK_DTYPE = np.dtype([("sat", np.int16), ("t_ns", np.int64), ("clock_s", np.float64)])
"""Without the relativistic term."""


@dataclass(frozen=True, slots=True)
class PhaseCentre:
    """One band of an antenna."""

    offset_m: Floats
    """A satellite's x, y, z; a receiver's north, east, up."""
    angles_rad: Floats
    """From the boresight."""
    excess_m: Floats
    """What the carrier reads too long at each."""


@dataclass(frozen=True, slots=True)
class Antenna:
    """The calibration of a satellite's antenna, or with ``sat`` 0 of a type of receiver antenna."""

    name: str
    sat: int
    valid_ns: tuple[int, int]
    bands: dict[tuple[int, int], PhaseCentre]
    """By system and band."""


@dataclass(frozen=True, slots=True)
class Products:
    """What one file of an analysis centre holds. It adds to those before."""

    orbits: Records
    clocks: Records
    antennas: tuple[Antenna, ...] = ()


class Jamming(IntEnum):
    """A receiver's own judgement of interference."""

    UNKNOWN = 0
    OK = 1
    WARNING = 2
    CRITICAL = 3


@dataclass(frozen=True, slots=True)
class RfBand:
    """The state of one of a receiver's radio front ends."""

    block: int
    jamming: Jamming
    agc_fraction: float
    """Of the full gain."""
    noise: float
    """In the receiver's own unit."""
    narrowband_fraction: float = 0.0
    """From 0 for no continuous-wave interference to 1 for strong."""


@dataclass(frozen=True, slots=True)
class RfStatus:
    """What a receiver says of interference in each band."""

    bands: tuple[RfBand, ...]


class HeightField(Protocol):
    """What the navigator needs of weather data."""

    def height_m(
        self, pressure_pa: float, lat_rad: float, lon_rad: float, t_ns: int, guess_m: float
    ) -> float:
        """Give the ellipsoidal height that has this pressure; NaN outside the data."""


@dataclass(frozen=True, slots=True)
class Weather:
    """The weather around the platform. It replaces any that came before."""

    field: HeightField


Measurement: TypeAlias = (
    GnssEpoch
    | Ephemerides
    | Klobuchar
    | LeapSeconds
    | ImuSamples
    | BaroSamples
    | SbasFrame
    | Station
    | RfStatus
    | Weather
    | BaseEpoch
    | GbasBlock
    | Products
)
