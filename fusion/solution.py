"""What goes out. Each enum's name in lower case is the published word."""

import math
from dataclasses import dataclass, field, replace
from enum import IntEnum, StrEnum
from typing import TypeAlias

import numpy as np

from fusion.numerics.arrays import Records, aligned_dtype


class Mode(IntEnum):
    """What carries the solution."""

    GNSS = 0
    ALIGNING = 1
    FUSED = 2
    COASTING = 3


class Integrity(IntEnum):
    """Levels are given with ``OK`` and ``EXCEEDED`` alone."""

    OK = 0
    EXCEEDED = 1
    ALERT = 2
    UNAVAILABLE = 3


class Reason(IntEnum):
    """Why there is no protection level. ``NONE`` is published as empty."""

    NONE = 0
    TOO_FEW_SATELLITES = 1
    UNMONITORED_RISK = 2
    FAULT_NOT_EXCLUDED = 3
    STALE = 4
    FILTER_IN_DOUBT = 5
    INERTIAL_MISMATCH = 6
    SMOOTHED = 7
    IMU_FAULT = 8
    SOURCES_DISAGREE = 9


class Use(IntEnum):
    """What became of a satellite at an epoch."""

    USED = 0
    REJECTED = 1  # in the snapshot solution, but its range failed the filter's gate
    EXCLUDED = 2
    BELOW_MASK = 3
    WEAK_SIGNAL = 4
    NO_EPHEMERIS = 5
    EPHEMERIS_EXPIRED = 6
    UNHEALTHY = 7
    NO_USABLE_SIGNAL = 8
    NOT_REQUESTED = 9
    DO_NOT_USE = 10  # says the correction service


class Corrections(IntEnum):
    """What has corrected the ranges of the last epoch. ``NONE`` is published as empty."""

    NONE = 0
    DGNSS = 1
    SBAS = 2
    GBAS = 3
    RTK_FLOAT = 4
    RTK_FIXED = 5
    PPP = 6


SOLUTION_DTYPE = aligned_dtype(
    t_ns=np.int64,
    llh=(np.float64, (3,)),
    vel_n_mps=(np.float64, (3,)),
    euler_rad=(np.float64, (3,)),  # roll, pitch, yaw; yaw in [0, 2 pi)
    sigma_pos_n_m=(np.float64, (3,)),
    sigma_vel_n_mps=(np.float64, (3,)),
    sigma_euler_rad=(np.float64, (3,)),
    hpl_m=np.float64,
    vpl_m=np.float64,
    mode=np.uint8,
    integrity=np.uint8,
    reason=np.uint8,
    satellites=np.uint8,  # how many the filter used at the last epoch; 0 when coasting
    corrections=np.uint8,
)
"""One published row. Inside the process an unknown value is NaN; outputs write it as empty."""

SATELLITE_DTYPE = aligned_dtype(
    sat=np.int16,
    use=np.uint8,
    elevation_rad=np.float64,
    azimuth_rad=np.float64,
    cn0_dbhz=np.float64,
    sigma_m=np.float64,  # of the integrity error model
    residual_m=np.float64,  # against the snapshot solution
    range_test_ratio=np.float64,  # filter innovation over its gate; above 1 is rejected
    rate_test_ratio=np.float64,
)


@dataclass(frozen=True, slots=True)
class Solutions:
    """A run of ``SOLUTION_DTYPE`` rows in rising time, and what was excluded from them all."""

    rows: Records
    excluded: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class ServiceReport:
    """A correction service's own antenna position and levels at one epoch; unknown is NaN."""

    method: str = ""
    state: str = "waiting"
    """Or the service that is active, such as ``gast_c``."""
    waiting: str | None = None
    """What it lacks, for any service or for the one that was asked for."""
    corrections: Corrections = Corrections.NONE
    llh: tuple[float, float, float] = (math.nan, math.nan, math.nan)
    hpl_m: float = math.nan
    """Of GBAS, the lateral level."""
    vpl_m: float = math.nan
    hal_m: float = math.nan
    val_m: float = math.nan
    satellites: int = 0
    age_s: float = math.nan
    predicted_hpl_m: float = math.nan
    predicted_vpl_m: float = math.nan
    details: dict[str, float | int | str] = field(default_factory=dict)

    def without_levels(self) -> "ServiceReport":
        nan = math.nan
        return replace(self, hpl_m=nan, vpl_m=nan, predicted_hpl_m=nan, predicted_vpl_m=nan)


@dataclass(frozen=True, slots=True)
class IntegrityReport:
    """One epoch's integrity. Its levels bound ``snapshot_llh``, the antenna; unknown is NaN."""

    t_ns: int
    integrity: Integrity
    reason: Reason
    snapshot_llh: tuple[float, float, float]
    hpl_m: float
    vpl_m: float
    emt_m: float
    sigma_accuracy_m: float
    test_ratio: float
    """Largest solution separation over its threshold, before this epoch's exclusion."""
    fault_modes: int
    excluded: tuple[str, ...]
    satellites: Records
    """``SATELLITE_DTYPE``: every satellite in the epoch."""
    inertial_test_ratio: float = math.nan
    """The same for the bank of filters, where it runs."""
    inertial_modes: int = 0
    service: ServiceReport | None = None


class Severity(StrEnum):
    """``ERROR`` means that the rig is set up wrongly: a replay stops, a live node carries on."""

    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


@dataclass(frozen=True, slots=True)
class Event:
    """A change worth telling: ``kind`` is for programs and ``message`` for people."""

    t_ns: int | None
    kind: str
    severity: Severity
    message: str
    details: dict[str, float | int | str] = field(default_factory=dict)


Output: TypeAlias = Solutions | IntegrityReport | Event
