"""Reading the details file that lies beside a solution."""

import math
import os
from array import array
from collections import defaultdict
from dataclasses import dataclass, field

import msgspec
import numpy as np

from fusion.earth.time import WEEK_S
from fusion.errors import InputError
from fusion.numerics.arrays import Floats
from hil.analysis.figures import LPV200, AlertLimits
from hil.outputs.details_file import details_path

SATELLITE_COLUMNS = ("t_s", "azimuth_deg", "elevation_deg", "cn0_dbhz", "residual_m", "use")
USES = ("not used", "used", "rejected", "excluded")
_USE_CODES = {use: code for code, use in enumerate(USES)}
_Vector = tuple[float | None, float | None, float | None]


class _Line(msgspec.Struct, tag_field="topic", kw_only=True):
    gps_week: int | None = None
    gps_tow_s: float | None = None


class _Run(_Line, tag="run"):
    operation: str
    hal_m: float
    val_m: float | None


class _Satellite(msgspec.Struct):
    name: str
    use: str
    azimuth_deg: float | None
    elevation_deg: float | None
    cn0_dbhz: float | None
    residual_m: float | None


class _Integrity(_Line, tag="integrity"):
    test_ratio: float | None
    satellites: list[_Satellite]


class _Biases(msgspec.Struct):
    gyro_dps: _Vector
    accel_mps2: _Vector
    baro_m: float | None


class _Navigator(msgspec.Struct):
    biases: _Biases | None


class _Status(_Line, tag="status"):
    navigator: _Navigator


class Notice(_Line, tag="event"):
    kind: str
    severity: str
    message: str


_DECODER = msgspec.json.Decoder(_Run | _Integrity | _Status | Notice)


@dataclass(slots=True)
class Details:
    """Tables whose first column is seconds from the origin that they were read with."""

    satellites: dict[str, Floats] = field(default_factory=dict)
    """``SATELLITE_COLUMNS``; the use is an index into ``USES``."""
    test_ratio: Floats = field(default_factory=lambda: np.empty((0, 2)))
    biases: Floats = field(default_factory=lambda: np.empty((0, 8)))
    """Time, three gyros (deg/s), three accelerometers (m/s2) and the barometer (m)."""
    events: list[tuple[float, Notice]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def limits_of_run(solution_path: str | os.PathLike[str]) -> AlertLimits:
    """Give the alert limits that the node ran with, or LPV-200 if nothing says."""
    try:
        with details_path(solution_path).open("rb") as file:
            run = _DECODER.decode(file.readline())
    except (OSError, ValueError):
        return LPV200
    if not isinstance(run, _Run):
        return LPV200
    return AlertLimits(run.operation, run.hal_m, run.val_m or math.inf)


def read_details(
    solution_path: str | os.PathLike[str], origin_s: float, first_s: float, last_s: float
) -> Details:
    """Read what lies from ``first_s`` to ``last_s`` after ``origin_s``, a GPS time."""
    path = details_path(solution_path)
    if not path.exists():
        return Details(notes=[f"No {path.name} lies beside it: no satellites, biases or events."])
    satellites: dict[str, array[float]] = defaultdict(lambda: array("d"))
    ratios, biases, details = [], [], Details()
    t_s, damaged = -math.inf, 0
    try:
        with path.open("rb") as file:
            for text in filter(bytes.strip, file):
                try:
                    line = _DECODER.decode(text)
                except ValueError:
                    damaged += 1
                    continue
                # The node's own events have no time, and take that of the line before.
                if line.gps_week is not None and line.gps_tow_s is not None:
                    t_s = line.gps_week * WEEK_S + line.gps_tow_s - origin_s
                if not first_s <= t_s <= last_s:
                    continue
                if isinstance(line, Notice):
                    details.events.append((t_s, line))
                elif isinstance(line, _Status) and (bias := line.navigator.biases):
                    biases.append((t_s, *bias.gyro_dps, *bias.accel_mps2, bias.baro_m))
                elif isinstance(line, _Integrity):
                    ratios.append((t_s, line.test_ratio))
                    for satellite in line.satellites:
                        satellites[satellite.name].extend(_satellite_row(t_s, satellite))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if damaged:
        details.notes.append(f"{path.name}: lines that could not be read: {damaged}")
    width = len(SATELLITE_COLUMNS)
    details.satellites = {
        name: np.reshape(satellites[name], (-1, width)) for name in sorted(satellites)
    }
    details.test_ratio = np.array(ratios, float).reshape(-1, 2)
    details.biases = np.array(biases, float).reshape(-1, 8)
    return details


def _satellite_row(t_s: float, each: _Satellite) -> list[float]:
    values = (each.azimuth_deg, each.elevation_deg, each.cn0_dbhz, each.residual_m)
    return [t_s, *(math.nan if v is None else v for v in values), _USE_CODES.get(each.use, 0)]
