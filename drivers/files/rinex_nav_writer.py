"""Ephemerides as the text of a RINEX 3.04 navigation file."""

from collections.abc import Sequence
from typing import Any

from drivers.files.rinex_header import END_LABEL, header_line, opening_lines
from fusion.earth.time import NS_PER_S, WEEK_NS, gps_to_utc, to_calendar, to_week
from fusion.gnss.signals import GPS_MINUS_BEIDOU_S, System, satellite_name, system_of
from fusion.measurements import Ephemerides, Klobuchar, LeapSeconds, NavMessage

_BEIDOU_FIRST_WEEK = 1356
_GALILEO_SOURCES = {NavMessage.INAV: 0b10_0000_0101, NavMessage.FNAV: 0b01_0000_0010}
_NO_URA_M = 8192.0
_NOT_KNOWN = 0.9999e9
_IDENTITY = ("sat", "message", "toe_ns", "iode", "health")


class RinexNavWriter:
    """Writes each ephemeris once, however often it was broadcast. The header comes last."""

    def __init__(self) -> None:
        self.klobuchar: Klobuchar | None = None
        self.leap_seconds: LeapSeconds | None = None
        self.written: set[tuple[int, ...]] = set()

    def records(self, ephemerides: Ephemerides) -> str:
        """Write those that are new."""
        text = []
        for record in ephemerides.records:
            identity = tuple(int(record[name]) for name in _IDENTITY)
            if identity not in self.written:
                self.written.add(identity)
                is_glonass = record["message"] == NavMessage.FDMA
                text.append(_state_record(record) if is_glonass else _kepler_record(record))
        return "".join(text)

    def header(self) -> str:
        lines = [opening_lines("N: GNSS NAV DATA")]
        if self.klobuchar:
            for name, values in (("GPSA", self.klobuchar.alpha), ("GPSB", self.klobuchar.beta)):
                numbers = "".join(f"{value:12.4E}" for value in values)
                lines.append(header_line(f"{name} {numbers}", "IONOSPHERIC CORR"))
        if self.leap_seconds:
            lines.append(header_line(f"{self.leap_seconds.gps_minus_utc_s:6d}", "LEAP SECONDS"))
        return "".join([*lines, header_line("", END_LABEL)])


def _kepler_record(record: Any) -> str:
    system = system_of(int(record["sat"]))
    behind_ns = GPS_MINUS_BEIDOU_S * NS_PER_S if system is System.BEIDOU else 0
    week, toe_s = to_week(record["toe_ns"] - behind_ns)
    sent_ns = int(record["sent_ns"])
    sent_s = (sent_ns - behind_ns - week * WEEK_NS) / NS_PER_S if sent_ns else _NOT_KNOWN
    accuracy_m, (delay_s, second_delay_s) = record["accuracy_m"], record["group_delay_s"]
    if system is System.GALILEO:
        sources, beside_delay, last = _GALILEO_SOURCES[record["message"]], second_delay_s, 0
    elif system is System.BEIDOU:
        sources, beside_delay, last = 0, second_delay_s, record["iodc"]
        week -= _BEIDOU_FIRST_WEEK
    else:  # QZSS has a flag in place of the fit interval, and 0 means its two hours.
        fit_h = record["fit_interval_s"] / 3600 if system is System.GPS else 0
        sources, beside_delay, last = 0, record["iodc"], fit_h
    if accuracy_m < 0 and system is not System.GALILEO:
        accuracy_m = _NO_URA_M

    def fields(*names: str) -> list[float]:
        return [record[name] for name in names]

    return _record(
        record["sat"],
        record["toc_ns"] - behind_ns,
        fields("af0_s", "af1_sps", "af2_sps2"),
        fields("iode", "crs_m", "delta_n_radps", "m0_rad"),
        fields("cuc_rad", "eccentricity", "cus_rad", "sqrt_a"),
        [toe_s, *fields("cic_rad", "omega0_rad", "cis_rad")],
        fields("i0_rad", "crc_m", "perigee_rad", "omega_dot_radps"),
        [record["i_dot_radps"], sources, week, 0],
        [accuracy_m, record["health"], delay_s, beside_delay],
        [sent_s, last],
    )


def _state_record(record: Any) -> str:
    """GLONASS: times are UTC and lengths are kilometres."""
    toe_ns = int(record["toe_ns"])
    _, frame_s = to_week(gps_to_utc(int(record["sent_ns"]) or toe_ns))
    state = (record["pos_e_m"], record["vel_e_mps"], record["lunisolar_e_mps2"])
    clock = [record["af0_s"], record["af1_sps"], frame_s]
    ends = record["health"], record["channel"], 0
    axes = ([*(vector[axis] / 1000 for vector in state), end] for axis, end in enumerate(ends))
    return _record(record["sat"], gps_to_utc(toe_ns), clock, *axes)


def _record(sat: int, t_ns: int, *rows: Sequence[float]) -> str:
    lines = ("".join(f"{float(value):19.12E}" for value in row) for row in rows)
    start = f"{satellite_name(int(sat))} {to_calendar(t_ns):%Y %m %d %H %M %S}"
    return start + "\n    ".join(lines) + "\n"
