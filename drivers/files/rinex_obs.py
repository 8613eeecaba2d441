"""RINEX observation files."""

import functools
import re

import numpy as np

from drivers.driver import LineDriver
from drivers.files import rinex_header
from drivers.files.rinex2 import Rinex3Lines
from drivers.files.rinex_header import END_LABEL, VERSION_LABEL, label_of, unfinished_header
from drivers.files.rinex_obs_header import ObservationHeader, RowLayout
from drivers.files.rinex_obs_rows import BROKEN, UNFINISHED, read_rows
from drivers.text import decode
from fusion.earth.time import from_calendar, to_ns
from fusion.errors import InputError
from fusion.measurements import OBSERVATION_DTYPE, SLIP, GnssEpoch, Measurement, Station
from fusion.numerics.arrays import Bytes

_EPOCH = re.compile(
    rb"> (\d{4}(?: [ \d]\d){4}) ([ \d]\d\.\d{7})  ([016])([ \d]{2}\d)(?: [^\n]*)?\n"
)
_EVENT = re.compile(rb">[ \d.]{28}  [2-5](?:[ \d]{2}\d)? *\n")
_BLANK_LINES = re.compile(rb"(?m)^[\x00-\x09\x0b-\x20]*\n")
_POWER_FAILURE, _REPAIRED_SLIPS = b"1", b"6"
_YEARS = range(1980, 2200)


class RinexObsDriver(LineDriver):
    """Gives each epoch, in GPS time, as soon as its last row has come.

    A damaged row is skipped alone. An epoch with too few rows, or with a satellite twice, is
    skipped whole: its rows may belong to another time.
    """

    def __init__(self, name: str) -> None:
        super().__init__(name, Rinex3Lines)
        self.glonass_channels: dict[int, int] = {}
        """By satellite, for a header that lists none: RINEX 2 has no place for them."""
        self.gives_station = False
        """Whether the header's position goes before the epochs, as a base's must."""
        self._station: Station | None = None
        self._header: ObservationHeader | None = None
        self._layout: RowLayout | None = None
        self._in_header = True
        self._in_event = False
        self._adrift = False
        self._pending = b""

    def finish(self) -> list[Measurement]:
        """Give the last epoch, if only its line end was missing."""
        epochs = super().finish()
        if self._in_header and not self.counters["epochs"]:
            raise unfinished_header(self._name, self._header.version if self._header else None)
        if self._pending:
            self.errors["damaged epoch"] += 1
            self._pending = b""
        return epochs

    def _read(self, lines: bytes) -> list[Measurement]:
        if not lines:
            return []
        text, self._pending = self._pending + lines, b""
        array = np.frombuffer(text, np.uint8)
        epochs: list[Measurement] = []
        position = 0
        while position < len(text):
            match = None if self._in_header else _EPOCH.match(text, position)
            if match:
                position = self._read_epoch(match, array, epochs)
            else:
                start, position = position, text.index(b"\n", position) + 1
                self._read_other(text[start:position])
        return epochs

    def _read_epoch(self, match: re.Match[bytes], text: Bytes, epochs: list[Measurement]) -> int:
        """Append the epoch that starts at ``match`` and give the position after it."""
        assert self._header is not None
        layout = self._layout or self._lay_out(self._header)
        minute, second, flag, rows = match.groups()
        self._in_event = self._adrift = False
        try:
            t_ns = self._header.to_gps(_minute_ns(minute)) + _second_ns(second)
            row_count = int(rows)
        except ValueError:
            self._lose_epoch()
            return match.end()
        out = np.zeros(row_count * layout.signals.shape[1], OBSERVATION_DTYPE)
        state, end, count, damaged, unknown = read_rows(text, match.end(), row_count, *layout, out)
        if state == UNFINISHED:
            self._pending = _BLANK_LINES.sub(b"", match.string[match.start() :])
        elif flag == _REPAIRED_SLIPS:
            self.counters["events"] += 1
        elif state == BROKEN:
            self._lose_epoch()
        else:
            if flag == _POWER_FAILURE:
                out["flags"] |= SLIP
            if damaged:
                self.errors["damaged row"] += damaged
            if unknown:
                self.counters["signals of unknown GLONASS channel or band"] += unknown
            self.counters["epochs"] += 1
            station = self._header.station if self.gives_station else None
            if station and station != self._station:
                self._station = station
                epochs.append(station)
            epochs.append(GnssEpoch(t_ns, out[:count]))
        return end

    def _read_other(self, raw: bytes) -> None:
        line = decode(raw).rstrip()
        if not line:
            return
        if self._header is None or label_of(line) == VERSION_LABEL:
            self._header = ObservationHeader(rinex_header.read_version(self._name, line, "O"))
            self._in_header = True
        elif _EVENT.fullmatch(raw):
            self.counters["events"] += 1
            self._in_event = True
        elif self._in_header and _EPOCH.match(raw):
            raise unfinished_header(self._name, self._header.version)
        elif self._in_header or (self._in_event and label_of(line)[:1].isalpha()):
            self._read_header_line(self._header, line)
        elif line.startswith(">") or not self._adrift:
            self._lose_epoch()

    def _read_header_line(self, header: ObservationHeader, line: str) -> None:
        self._layout = None
        try:
            header.read(line)
        except ValueError as error:
            raise InputError(
                f"{self._name}: damaged {label_of(line)} line {line[:60].rstrip()!r}: {error}"
            ) from None
        if label_of(line) == END_LABEL:
            self._in_header = False
            self._lay_out(header)

    def _lay_out(self, header: ObservationHeader) -> RowLayout:
        try:
            self._layout = header.layout(self.glonass_channels)
        except ValueError as error:
            raise InputError(f"{self._name}: damaged RINEX header: {error}") from None
        return self._layout

    def _lose_epoch(self) -> None:
        """Count one epoch; the rows up to the next epoch line go with it."""
        self.errors["damaged epoch"] += 1
        self._adrift = True


@functools.lru_cache(maxsize=8)
def _minute_ns(text: bytes) -> int:
    year, month, day, hour, minute = map(int, text.split())
    if year not in _YEARS or hour > 23 or minute > 59:
        raise ValueError("no such time")
    return from_calendar(year, month, day, hour, minute, 0)


def _second_ns(text: bytes) -> int:
    second = float(text)
    if second >= 61:
        raise ValueError("no such time")
    return to_ns(second)


def warm_up() -> None:
    """Compile the kernels."""
    header = (
        ("     3.04           O", VERSION_LABEL),
        ("G    1 C1C", "SYS / # / OBS TYPES"),
        ("", END_LABEL),
    )
    text = "".join(rinex_header.header_line(content, label) for content, label in header)
    RinexObsDriver("warm-up").feed(f"{text}> 2020 01 01 00 00  0.0000000  0  0\n".encode())
