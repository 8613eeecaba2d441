"""Epochs as the text of a RINEX 3.04 observation file."""

from drivers.files.rinex_header import END_LABEL, header_line, list_lines, opening_lines
from fusion.earth.time import NS_PER_S, to_calendar
from fusion.gnss import signals
from fusion.gnss.signals import SYSTEM_LETTERS, SYSTEM_STRIDE, satellite_name
from fusion.measurements import HALF_CYCLE, SLIP, GnssEpoch, Station

_STAMP_NS = 100
_NO_VALUE = " " * 14
_NO_SIGNAL = " " * 64
_LLI = {0: " ", SLIP: "1", HALF_CYCLE: "2", SLIP | HALF_CYCLE: "3"}
_CHANNELS = {round(signals.glonass_carrier_hz(band, k)): k for band in (1, 2) for k in range(-7, 7)}


class RinexObsWriter:
    """A new signal takes the next columns, so rows need no second pass. The header comes last."""

    def __init__(self) -> None:
        self.station: Station | None = None
        self._columns: dict[int, dict[tuple[int, int], int]] = {}
        self._channels: dict[int, int] = {}
        self._first_ns = self._last_ns = 0

    def record(self, epoch: GnssEpoch) -> str:
        """Write one epoch."""
        rows: dict[int, dict[int, str]] = {}
        for observation in epoch.observations.tolist():
            sat, band, attribute, flags, frequency_hz, code, carrier, doppler, cn0 = observation
            columns = self._columns.setdefault(sat // SYSTEM_STRIDE, {})
            column = columns.setdefault((band, attribute), len(columns))
            if sat // SYSTEM_STRIDE == signals.System.GLONASS and round(frequency_hz) in _CHANNELS:
                self._channels[sat] = _CHANNELS[round(frequency_hz)]
            rows.setdefault(sat, {})[column] = (
                f"{_value(code)}  {_value(carrier)}{_LLI[flags & (SLIP | HALF_CYCLE)]} "
                f"{_value(doppler)}  {_value(cn0)}  "
            )
        self._last_ns = epoch.t_receiver_ns
        self._first_ns = self._first_ns or self._last_ns
        minute, second = _minute_and_second(epoch.t_receiver_ns)
        stamp = " ".join(f"{part:02d}" for part in minute)
        lines = [f"> {stamp} {second:010.7f}  0{len(rows):3d}\n"]
        for sat, row in sorted(rows.items()):
            fields = "".join(row.get(column, _NO_SIGNAL) for column in range(max(row) + 1))
            lines.append(f"{satellite_name(sat)}{fields.rstrip()}\n")
        return "".join(lines)

    def header(self, marker: str) -> str:
        """Describe the epochs written so far."""
        station = self.station or Station(0, (0.0, 0.0, 0.0))
        position = "".join(f"{axis_m:14.4f}" for axis_m in station.position_ecef_m)
        lines = [
            opening_lines("OBSERVATION DATA"),
            header_line(marker, "MARKER NAME"),
            header_line("", "OBSERVER / AGENCY"),
            header_line("", "REC # / TYPE / VERS"),
            header_line("", "ANT # / TYPE"),
            header_line(position, "APPROX POSITION XYZ"),
            # A station's position is its antenna's, so there is no height to add.
            header_line(f"{0:14.4f}" * 3, "ANTENNA: DELTA H/E/N"),
        ]
        for system, columns in sorted(self._columns.items()):
            types = [f" {kind}{band}{letter:c}" for band, letter in columns for kind in "CLDS"]
            start = f"{SYSTEM_LETTERS[system]}{len(types):5d}"
            lines.append(list_lines(start, types, 13, "SYS / # / OBS TYPES"))
        lines.append(header_line("DBHZ", "SIGNAL STRENGTH UNIT"))
        for t_ns, which in ((self._first_ns, "FIRST"), (self._last_ns, "LAST")):
            minute, second = _minute_and_second(t_ns)
            stamp = "".join(f"{part:6d}" for part in minute)
            lines.append(header_line(f"{stamp}{second:13.7f}     GPS", f"TIME OF {which} OBS"))
        lines += [
            header_line(SYSTEM_LETTERS[s], "SYS / PHASE SHIFT") for s in sorted(self._columns)
        ]
        slots = [f"{satellite_name(sat)} {k:2d} " for sat, k in sorted(self._channels.items())]
        lines.append(list_lines(f"{len(slots):3d} ", slots, 8, "GLONASS SLOT / FRQ #"))
        lines += [header_line("", "GLONASS COD/PHS/BIS"), header_line("", END_LABEL)]
        return "".join(lines)


def _value(value: float) -> str:
    """Write F14.3, or blanks for NaN and for what does not fit."""
    return f"{value:14.3f}" if -999_999_999 < value < 9_999_999_999 else _NO_VALUE


def _minute_and_second(t_ns: int) -> tuple[tuple[int, ...], float]:
    rounded_ns = (t_ns + _STAMP_NS // 2) // _STAMP_NS * _STAMP_NS
    second_ns = rounded_ns % (60 * NS_PER_S)
    return to_calendar(rounded_ns - second_ns).timetuple()[:5], second_ns / NS_PER_S
