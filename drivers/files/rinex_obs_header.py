"""The header of a RINEX observation file, and the row layout that follows from it."""

import math
import re
from typing import NamedTuple

import numpy as np

from drivers.files import rinex_header
from fusion.earth.time import NS_PER_S, utc_to_gps
from fusion.earth.vectors import ZERO, Vector
from fusion.earth.wgs84 import displaced, to_ecef, to_llh
from fusion.gnss import signals
from fusion.gnss.signals import SYSTEM_COUNT, SYSTEM_STRIDE, System
from fusion.measurements import Station
from fusion.numerics.arrays import Floats, Ints

BAND, ATTRIBUTE, CODE, CARRIER, DOPPLER, STRENGTH = range(6)
ABSENT = -1
_KINDS = "CLDS"
_MAX_TYPES = 999
_FARTHEST_M = 1e7
_UTC_SYSTEMS = ("GLO", "UTC")
_OWN_TIME_SYSTEM = {"R": "GLO", "C": "BDT"}


class RowLayout(NamedTuple):
    """Where each signal stands in a satellite's row."""

    signals: Ints
    """Shape (system, signal, 6): band, attribute and four field numbers; ``ABSENT`` if unused."""
    divisors: Floats
    """Shape (system, field): the scale factor; 0 past a system's last field."""
    carriers_hz: Floats
    """Shape (satellite, band); NaN where unknown."""


def _three_numbers(line: str) -> Vector | None:
    """Read them by their spaces, or else by their columns, where a blank is zero."""
    columns = [line[at : at + 14].strip() or "0" for at in (0, 14, 28)]
    words = line[:60].split()
    try:
        first, second, third = map(float, words if len(words) == 3 else columns)
    except ValueError:
        return None
    return (first, second, third) if math.hypot(first, second, third) < _FARTHEST_M else None


class ObservationHeader:
    """Collects header lines, from the top of the file or from an event record."""

    def __init__(self, version: rinex_header.Version) -> None:
        self.version = version
        self._types: dict[System, list[str]] = {}
        self._declared: dict[System, int] = {}
        self._factors: dict[tuple[System, str], int] = {}
        self._channels: dict[int, int] = {}
        self._time_system = _OWN_TIME_SYSTEM.get(version.system_letter, "GPS")
        self._leap_s: int | None = None
        self._system = System.GPS  # The system and factor that a continuation line belongs to.
        self._factor = 1
        self._marker_e: Vector | None = None
        self._up_east_north_m: Vector | None = ZERO

    @property
    def station(self) -> Station | None:
        """The antenna's position, unless the header leaves it out or has it damaged."""
        if not (self._marker_e and any(self._marker_e) and self._up_east_north_m):
            return None
        up_m, east_m, north_m = self._up_east_north_m
        antenna_llh = displaced(to_llh(self._marker_e), (north_m, east_m, -up_m))
        return Station(0, to_ecef(antenna_llh), up_m)

    def read(self, line: str) -> None:
        """Take one line; ``ValueError`` if it is needed and damaged."""
        match rinex_header.label_of(line):
            case "SYS / # / OBS TYPES":
                self._read_types(line)
            case "SYS / SCALE FACTOR":
                self._read_factor(line)
            case "GLONASS SLOT / FRQ #":
                for name, channel in re.findall(r"(R[ \d]\d) +([-+]?\d+)", line[:60]):
                    if -7 <= int(channel) <= 6:
                        self._channels[signals.parse_satellite(name)] = int(channel)
            case "TIME OF FIRST OBS":
                self._time_system = line[43:60].strip().upper() or self._time_system
                if self._time_system not in (*rinex_header.GPS_AHEAD_S, *_UTC_SYSTEMS):
                    raise ValueError(f"unknown time system {self._time_system!r}")
            case "LEAP SECONDS" if line[:6].strip():
                self._leap_s = rinex_header.read_leap_seconds(line)
            case "APPROX POSITION XYZ":
                self._marker_e = _three_numbers(line)
            case "ANTENNA: DELTA H/E/N":
                self._up_east_north_m = _three_numbers(line)

    def to_gps(self, t_ns: int) -> int:
        """Convert from the file's time system."""
        if self._time_system not in _UTC_SYSTEMS:
            return t_ns + rinex_header.GPS_AHEAD_S[self._time_system] * NS_PER_S
        gps_ns = utc_to_gps(t_ns)
        # The table follows a leap inside the file; the header knows of leaps after the table.
        return max(gps_ns, t_ns + (self._leap_s or 0) * NS_PER_S)

    def layout(self, other_channels: dict[int, int]) -> RowLayout:
        """Lay out the rows; ``ValueError`` if the observation types are incomplete."""
        if not self._types:
            raise ValueError("there is no SYS / # / OBS TYPES line")
        fields = {system: self._signal_fields(system) for system in self._types}
        slots = np.full((SYSTEM_COUNT, max(map(len, fields.values())), 6), ABSENT, np.int64)
        divisors = np.zeros((SYSTEM_COUNT, max(map(len, self._types.values())) + 1))
        for system, types in self._types.items():
            for index, (signal, numbers) in enumerate(fields[system].items()):
                slots[system, index] = (*signal, *numbers)
            common = self._factors.get((system, ""), 1)
            divisors[system, : len(types)] = [self._factors.get((system, t), common) for t in types]
        carriers_hz = np.repeat(signals.BAND_HZ, SYSTEM_STRIDE, axis=0)
        for sat, channel in (other_channels | self._channels).items():
            carriers_hz[sat, 1:3] = [signals.glonass_carrier_hz(band, channel) for band in (1, 2)]
        return RowLayout(slots, divisors, carriers_hz)

    def _signal_fields(self, system: System) -> dict[tuple[int, int], list[int]]:
        types = self._types[system]
        if len(types) != self._declared[system]:
            raise ValueError(
                f"{system.name} declares {self._declared[system]} observation types "
                f"but lists {len(types)}"
            )
        fields: dict[tuple[int, int], list[int]] = {}
        for number, code in enumerate(types):
            if not re.fullmatch(f"[{_KINDS}][0-9][A-Z]", code):
                continue  # Channel numbers and ionosphere delays.
            band = int(code[1])
            if system is System.BEIDOU and band == 1 and self.version.number < 3.03:
                band = 2  # RINEX 3.02 alone gave B1I the band that now means B1C.
            fields.setdefault((band, ord(code[2])), [ABSENT] * 4)[_KINDS.index(code[0])] = number
        return fields

    def _start_system(self, letter: str) -> None:
        if letter not in signals.SYSTEM_LETTERS:
            raise ValueError(f"unknown satellite system {letter!r}")
        self._system = System(signals.SYSTEM_LETTERS.index(letter))

    def _read_types(self, line: str) -> None:
        if line[0] != " ":
            self._start_system(line[0])
            self._declared[self._system] = int(line[1:6])
            self._types[self._system] = []
        types = self._types.get(self._system)
        if types is None or len(types) > _MAX_TYPES:
            raise ValueError("observation types continue a list that was not started")
        types += line[6:60].split()

    def _read_factor(self, line: str) -> None:
        codes = line[10:60].split()
        if line[0] != " ":
            self._start_system(line[0])
            self._factor = int(line[1:6])
            if self._factor not in (1, 10, 100, 1000):
                raise ValueError(f"scale factor {self._factor} is not 1, 10, 100 or 1000")
            codes = codes or [""]  # No list means every type.
        self._factors.update({(self._system, code): self._factor for code in codes})
