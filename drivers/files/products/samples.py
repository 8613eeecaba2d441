"""Sampled orbits and clocks: SP3 versions a to d, and RINEX clock files 2 and 3."""

import functools
import math
import re
from array import array

import numpy as np

from drivers.files.rinex_header import GPS_AHEAD_S
from fusion.earth.time import NS_PER_S, from_calendar, utc_to_gps
from fusion.errors import InputError
from fusion.gnss.signals import SYSTEM_LETTERS, parse_satellite
from fusion.measurements import CLOCK_DTYPE, ORBIT_DTYPE, Products

_AHEAD_S = {**GPS_AHEAD_S, "TAI": -19, "BDS": GPS_AHEAD_S["BDT"]}
_LARGEST_CLOCK_S = 0.1  # SP3 marks a missing one with nines
_RADII_M = 1.5e7, 5e7  # and a missing position with zeros
_CLOCK_RECORD = re.compile(r"AS +(\w\d\d) +((?:\S+ +){5}\S+) +\d +(\S+?)[DEde]([-+]\d\d)")
_satellite = functools.lru_cache(1024)(parse_satellite)


class _Samples:
    """What both formats gather."""

    def __init__(self) -> None:
        self._time_system = "GPS"
        self._orbits: list[tuple[int, int, list[float]]] = []
        self._sats, self._times_ns, self._clocks_s = array("h"), array("q"), array("d")

    def products(self) -> Products:
        clocks = np.zeros(len(self._sats), CLOCK_DTYPE)
        clocks["sat"], clocks["t_ns"] = self._sats, self._times_ns
        clocks["clock_s"] = self._clocks_s
        return Products(np.array(self._orbits, ORBIT_DTYPE), clocks)

    def _add_clock(self, sat: int, t_ns: int, clock_s: float) -> None:
        if abs(clock_s) < _LARGEST_CLOCK_S:
            self._sats.append(sat)
            self._times_ns.append(t_ns)
            self._clocks_s.append(clock_s)

    def _set_time_system(self, name: str) -> None:
        if name not in (*_AHEAD_S, "UTC"):
            raise InputError(f"the time system {name!r} is not read; use products in GPS time")
        self._time_system = name

    def _gps_ns(self, stamp: str) -> int:
        year, month, day, hour, minute, second = stamp.split()
        t_ns = from_calendar(int(year), int(month), int(day), int(hour), int(minute), float(second))
        if not 0 <= t_ns < 100 * 365 * 86400 * NS_PER_S:
            raise ValueError(f"{stamp} is outside GPS time")
        if self._time_system == "UTC":
            return utc_to_gps(t_ns)
        return t_ns + _AHEAD_S[self._time_system] * NS_PER_S


class Sp3Reader(_Samples):
    """What is predicted, or lies across a manoeuvre or a clock's step, is left out."""

    def __init__(self) -> None:
        super().__init__()
        self._t_ns: int | None = None
        self._seen: set[int] = set()

    def read(self, line: str) -> None:
        if line.startswith("%c") and line[9:12] != "ccc":
            self._set_time_system(line[9:12])
        elif line.startswith("* "):
            self._t_ns, self._seen = None, set()  # The records of a damaged epoch have no time.
            self._t_ns = self._gps_ns(line[1:])
        elif line.startswith("P") and line[1] in f" {SYSTEM_LETTERS}":
            self._read_position(line.rstrip())

    def _read_position(self, line: str) -> None:
        sat = _satellite(line[1:4] if line[1] != " " else f"G{line[2:4]}")
        if sat in self._seen:
            self._t_ns = None  # An epoch's line was lost.
        self._seen.add(sat)
        if self._t_ns is None or len(line) < 60:
            raise ValueError("a record that is cut or has no time")
        *pos_km, clock_us = (float(line[at : at + 14]) for at in (4, 18, 32, 46))
        if _RADII_M[0] < 1e3 * math.hypot(*pos_km) < _RADII_M[1] and not line[78:80].strip():
            self._orbits.append((sat, self._t_ns, [1e3 * axis_km for axis_km in pos_km]))
        if not line[74:76].strip():
            self._add_clock(sat, self._t_ns, 1e-6 * clock_us)


class ClockReader(_Samples):
    """Only the satellites' records are kept."""

    def __init__(self) -> None:
        super().__init__()
        self._stamp, self._t_ns = "", 0

    def read(self, line: str) -> None:
        if line.startswith("AS "):
            if not (record := _CLOCK_RECORD.match(line)):
                raise ValueError("a damaged clock record")
            name, stamp, mantissa, exponent = record.groups()
            if stamp != self._stamp:
                self._t_ns, self._stamp = self._gps_ns(stamp), stamp
            self._add_clock(_satellite(name), self._t_ns, float(f"{mantissa}e{exponent}"))
        elif "TIME SYSTEM ID" in line:
            self._set_time_system(line[:10].strip() or "GPS")
