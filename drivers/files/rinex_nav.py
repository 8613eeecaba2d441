"""RINEX navigation files."""

import functools
import math
import re
from typing import Any

import numpy as np

from drivers.driver import LineDriver
from drivers.files import rinex_header
from drivers.files.rinex2 import Rinex3Lines
from drivers.navdata import glonass
from drivers.text import decode
from fusion import measurements
from fusion.earth import time
from fusion.earth.time import DAY_S, NS_PER_S, WEEK_S, nearest_in_week, to_ns
from fusion.gnss import signals
from fusion.gnss.signals import System, parse_satellite, system_of
from fusion.measurements import EPHEMERIS_DTYPE, Measurement, NavMessage

# The fields of a record, a line at a time. "-" is one that is not needed.
_FIELDS = (
    ("-", "af0_s", "af1_sps", "af2_sps2"),
    ("iode", "crs_m", "delta_n_radps", "m0_rad"),
    ("cuc_rad", "eccentricity", "cus_rad", "sqrt_a"),
    ("toe_s", "cic_rad", "omega0_rad", "cis_rad"),
    ("i0_rad", "crc_m", "perigee_rad", "omega_dot_radps"),
    ("i_dot_radps", "sources", "-", "-"),
    ("accuracy_m", "health", "delay_s", "iodc_or_delay"),
    ("sent_s", "fit_h", "-", "-"),
)
_GLONASS_FIELDS = (
    ("-", "af0_s", "af1_sps", "sent_s"),
    ("x_km", "x_kmps", "x_kmps2", "bn"),
    ("y_km", "y_kmps", "y_kmps2", "channel"),
    ("z_km", "z_kmps", "z_kmps2", "-"),
    ("-", "l2_delay_s", "ft", "flags"),  # since 3.05
)
_MAY_BE_BLANK = ("sources", "sent_s", "fit_h", "l2_delay_s", "ft", "flags")
_UNKNOWN = 9e8  # Writers give 0.9999e9 for what they do not know.
_LN_FLAG, _ALMANAC_FLAGS, _ALMANAC_UNHEALTHY = 0b100, 0b011, 0b010
_INDENT, _WIDTH = 4, 19
_CELLS = [slice(_INDENT + k * _WIDTH, _INDENT + (k + 1) * _WIDTH) for k in range(4)]
_NUMBER = re.compile(r" *[-+]?[0-9]*\.[0-9]+[DdEe][-+][0-9]{2,3}")
_SYSTEMS = (System.GPS, System.GALILEO, System.QZSS, System.GLONASS, System.BEIDOU)
_INAV_SOURCES = 1 << 0 | 1 << 2 | 1 << 9  # E1-B, E5b-I, and the clock for E1 with E5b.
_FNAV_SOURCES = 1 << 1 | 1 << 8  # E5a-I, and the clock for E1 with E5a.
_NO_URA_M = 8192.0
_QZSS_FIT_S = 7200.0  # Its field is a flag: two hours, or an unstated longer time.
_SHORTEST_GPS_FIT_H = 4.0


class RinexNavDriver(LineDriver):
    """Gives the ephemerides of every ``NavMessage``, GPS Klobuchar and leap seconds.

    Other records, of any length, are counted by name. A record is complete when the next starts.
    """

    def __init__(self, name: str) -> None:
        super().__init__(name, Rinex3Lines)
        self._version: rinex_header.Version | None = None
        self._in_header = True
        self._leap_s = 0
        self._ionosphere: dict[str, list[float]] = {}
        self._record: list[str] = []
        self._ephemerides: list[tuple[Any, ...]] = []
        self._out: list[Measurement] = []

    def finish(self) -> list[Measurement]:
        """Give the last record."""
        self._read_lines(self._lines.finish())
        if self._in_header:
            raise rinex_header.unfinished_header(self._name, self._version)
        self._close_record()
        return self._take()

    def _read(self, lines: bytes) -> list[Measurement]:
        self._read_lines(lines)
        return self._take()

    def _read_lines(self, lines: bytes) -> None:
        for raw in lines.split(b"\n"):
            line = decode(raw).rstrip()
            if not line:
                continue
            if self._version is None or rinex_header.label_of(line) == rinex_header.VERSION_LABEL:
                self._close_record()
                self._version = rinex_header.read_version(self._name, line, "N")
                self._in_header = True
            elif self._in_header:
                self._read_header_line(line)
            else:
                if line[0] == ">" or (line[0] != " " and self._version.number < 4):
                    self._close_record()
                if len(self._record) <= len(_FIELDS) + 1:  # One too many shows the damage.
                    self._record.append(line)

    def _read_header_line(self, line: str) -> None:
        label = rinex_header.label_of(line)
        try:
            if label == rinex_header.END_LABEL:
                self._in_header = False
            elif label == "LEAP SECONDS":
                self._leap_s = rinex_header.read_leap_seconds(line)
                self._emit(measurements.LeapSeconds(self._leap_s))
            elif label == "IONOSPHERIC CORR" and line[:4] in ("GPSA", "GPSB"):
                self._ionosphere[line[:4]] = [
                    _number(line[k : k + 12], 12) for k in (5, 17, 29, 41)
                ]
                if len(self._ionosphere) == 2:
                    self._emit_klobuchar(self._ionosphere.pop("GPSA"), self._ionosphere.pop("GPSB"))
        except ValueError:
            self.errors["damaged header line"] += 1

    def _close_record(self) -> None:
        lines, self._record = self._record, []
        try:
            if lines and lines[0].startswith(">"):
                self._read_labelled(lines[0], lines[1:])
            elif lines:
                self._read_orbit(lines)
        except ValueError:
            self.errors["damaged record"] += 1

    def _read_labelled(self, label: str, lines: list[str]) -> None:
        """Read a RINEX 4 record, whose label gives its kind, satellite and message."""
        match = re.match(r"> (EPH|ION|STO|EOP) ([A-Z])[ 0-9]{2} ([A-Z0-9]{2,4})", label)
        if not match or not lines:
            raise ValueError("no record")
        kind, letter, message = match.groups()
        system = system_of(parse_satellite(f"{letter}01"))
        if kind == "EPH" and system in _SYSTEMS and message in NavMessage.__members__:
            self._read_orbit(lines)
        elif (kind, system, message) == ("ION", System.GPS, "LNAV"):
            first, second, third = ([line[cell] for cell in _CELLS] for line in lines)
            values = [_number(text) for text in (*first[1:], *second, third[0])]
            self._emit_klobuchar(values[:4], values[4:])
        else:
            self.counters[f"unused {system.name} {message} {kind} records"] += 1

    def _read_orbit(self, lines: list[str]) -> None:
        sat = parse_satellite(lines[0][:3])
        system = system_of(sat)
        if system in _SYSTEMS:
            is_glonass = system is System.GLONASS
            fields = _glonass(lines, self._leap_s) if is_glonass else _keplerian(sat, lines)
            if is_glonass and fields["channel"] not in glonass.CHANNELS:
                self.errors["GLONASS record of unknown channel"] += 1
                return
            fields["sat"] = sat
            self._ephemerides.append(tuple(fields.get(n, 0) for n in EPHEMERIS_DTYPE.names or ()))
            self.counters[f"{system.name} ephemerides"] += 1
        else:
            self.counters[f"unused {system.name} records"] += 1

    def _emit_klobuchar(self, alpha: list[float], beta: list[float]) -> None:
        if any(beta):  # Converters write zeros for coefficients that they never received.
            (a0, a1, a2, a3), (b0, b1, b2, b3) = alpha, beta
            self._emit(measurements.Klobuchar((a0, a1, a2, a3), (b0, b1, b2, b3)))

    def _emit(self, measurement: Measurement) -> None:
        self._out = [*self._take(), measurement]

    def _take(self) -> list[Measurement]:
        out, self._out = self._out, []
        if self._ephemerides:
            out.append(measurements.Ephemerides(np.array(self._ephemerides, EPHEMERIS_DTYPE)))
            self._ephemerides = []
        return out


@functools.lru_cache(maxsize=1024)  # Most recur: zeros, and an orbit in two of Galileo's messages.
def _number(text: str, width: int = _WIDTH) -> float:
    if len(text) != width or not _NUMBER.fullmatch(text):
        raise ValueError(f"{text!r} is not a number")
    value = float(text.replace("D", "e").replace("d", "e"))
    if abs(value) > 2e9:  # No field is larger, and integer fields would overflow.
        raise ValueError(f"{text!r} is out of range")
    return value


def _read_fields(lines: list[str], layout: tuple[tuple[str, ...], ...]) -> dict[str, Any]:
    fields = dict.fromkeys(_MAY_BE_BLANK, 0.0)
    for line, names in zip(lines, layout, strict=True):
        for cell, name in zip(_CELLS, names, strict=True):
            if name != "-" and (name not in _MAY_BE_BLANK or line[cell].strip()):
                fields[name] = _number(line[cell])
    return fields


def _date_ns(line: str) -> int:
    """Read a record's date, which is on its system's own scale."""
    year, month, day, hour, minute, second = map(int, line[3:23].split())
    if not (1980 <= year < 2200 and 0 <= hour < 24 and 0 <= minute < 60 and 0 <= second < 60):
        raise ValueError("no such time")
    return time.from_calendar(year, month, day, hour, minute, second)


def _keplerian(sat: int, lines: list[str]) -> dict[str, Any]:
    """Read a record's fields of ``EPHEMERIS_DTYPE``; ``ValueError`` if it is damaged."""
    fields, toc_ns = _read_fields(lines, _FIELDS), _date_ns(lines[0])
    # The week comes from the date: writers disagree on the week field at a week's end.
    toe_ns = nearest_in_week(to_ns(fields["toe_s"]), toc_ns)
    if not (
        0 <= fields["toe_s"] <= WEEK_S
        and abs(toe_ns - toc_ns) <= DAY_S * NS_PER_S
        and 4000 < fields["sqrt_a"] < 8192
        and 0 <= fields["eccentricity"] < 0.5
    ):
        raise ValueError("no such orbit")
    fields.update(toc_ns=toc_ns, toe_ns=toe_ns, sent_ns=_sent_ns(fields["sent_s"], toe_ns))
    system = system_of(sat)
    if system is System.BEIDOU:
        return fields | _beidou(sat, fields)
    return fields | (_galileo(fields) if system is System.GALILEO else _lnav(system, fields))


def _glonass(lines: list[str], header_leap_s: int) -> dict[str, Any]:
    """Read a record of four lines or five, whatever version the file claims."""
    fields = _read_fields(lines, _GLONASS_FIELDS[: max(len(lines), 4)])
    utc_ns = _date_ns(lines[0])
    toe_ns = time.utc_to_gps(utc_ns)
    # Headers are often stale, so one counts only for leap seconds that the table does not know.
    if utc_ns > time.LEAP_UTC_NS[-1]:
        toe_ns += max(header_leap_s - time.leap_seconds(toe_ns), 0) * NS_PER_S
    delay_s, ft, flags = (
        fields[name] if fields[name] < _UNKNOWN else 0 for name in ("l2_delay_s", "ft", "flags")
    )
    # The frame's time is of the week, or in RINEX 2 of the day.
    lead_s = math.remainder(utc_ns // NS_PER_S - fields["sent_s"], DAY_S)
    tb = (utc_ns // NS_PER_S + glonass.MOSCOW_MINUS_UTC_S) % DAY_S // glonass.TB_S
    flags = int(flags)
    is_unhealthy = fields["bn"] or flags & _LN_FLAG or flags & _ALMANAC_FLAGS == _ALMANAC_UNHEALTHY
    return fields | {
        "message": NavMessage.FDMA,
        "iode": tb,
        "iodc": tb,
        "health": bool(is_unhealthy),
        "toe_ns": toe_ns,
        "toc_ns": toe_ns,
        "sent_ns": toe_ns - to_ns(lead_s) if 0 < fields["sent_s"] < _UNKNOWN else 0,
        # In a file, the last index stands for a value that was not logged.
        "accuracy_m": glonass.ACCURACY_M[int(ft)] if 0 < ft < len(glonass.ACCURACY_M) - 1 else 0,
        "group_delay_s": (delay_s, 0.0),
        "pos_e_m": [1e3 * fields[f"{axis}_km"] for axis in "xyz"],
        "vel_e_mps": [1e3 * fields[f"{axis}_kmps"] for axis in "xyz"],
        "lunisolar_e_mps2": [1e3 * fields[f"{axis}_kmps2"] for axis in "xyz"],
        "channel": math.remainder(fields["channel"], 256),  # some write it as an unsigned byte
    }


def _beidou(sat: int, fields: dict[str, Any]) -> dict[str, Any]:
    ahead_ns = signals.GPS_MINUS_BEIDOU_S * NS_PER_S
    return {
        "message": NavMessage.D2 if signals.is_beidou_geo(sat) else NavMessage.D1,
        "iodc": fields["fit_h"],  # AODC has its place
        "group_delay_s": (fields["delay_s"], fields["iodc_or_delay"]),
        "accuracy_m": fields["accuracy_m"] if fields["accuracy_m"] < _NO_URA_M else -1.0,
    } | {name: fields[name] + ahead_ns for name in ("toe_ns", "toc_ns", "sent_ns") if fields[name]}


def _sent_ns(sent_s: float, toe_ns: int) -> int:
    """Place the time of transmission. Writers that lack it give 0.9999e9, zero or a blank."""
    sent_ns = nearest_in_week(to_ns(sent_s), toe_ns)
    known = 0 < abs(sent_s) < 2 * WEEK_S and abs(sent_ns - toe_ns) <= DAY_S * NS_PER_S
    return sent_ns if known else 0


def _lnav(system: System, fields: dict[str, Any]) -> dict[str, Any]:
    gps_fit_s = fields["fit_h"] * 3600 if fields["fit_h"] >= _SHORTEST_GPS_FIT_H else 0.0
    return {
        "message": NavMessage.LNAV,
        "iodc": fields["iodc_or_delay"],
        "group_delay_s": (fields["delay_s"], 0.0),
        "fit_interval_s": _QZSS_FIT_S if system is System.QZSS else gps_fit_s,
        "accuracy_m": fields["accuracy_m"] if fields["accuracy_m"] < _NO_URA_M else -1.0,
    }


def _galileo(fields: dict[str, Any]) -> dict[str, Any]:
    sources = int(fields["sources"])
    inav, fnav = bool(sources & _INAV_SOURCES), bool(sources & _FNAV_SOURCES)
    if inav == fnav:
        raise ValueError("the clock's signals are unknown")
    return {
        "message": NavMessage.INAV if inav else NavMessage.FNAV,
        "iodc": fields["iode"],
        "group_delay_s": (fields["delay_s"], fields["iodc_or_delay"]),
        "fit_interval_s": 0.0,
    }
