"""What an aircraft holds of one station's broadcast: its data, and the latest corrections."""

import math
from collections import deque
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from fusion.augmentation.base import SAME_EPOCH_NS
from fusion.augmentation.gbas import messages
from fusion.augmentation.gbas.messages import BadBlock, Link, Type1, Type11
from fusion.augmentation.gbas.reference_receiver import LONG, SHORT, Stream
from fusion.augmentation.gbas.station_data import StationData
from fusion.earth.time import to_ns
from fusion.events import EventLog
from fusion.measurements import GbasBlock
from fusion.numerics.arrays import Records
from fusion.numerics.compiled import kernel

_MOST_WAITING, _MOST_HALVES = 256, 3
_AHEAD_NS = to_ns(60.0)  # A receiver's epochs may lag the broadcast, but not by more.
_SILENT_NS = to_ns(60.0)  # Six times the period of message 2.
_TYPE_AT, _KIND_AT = messages.HEADER_BYTES - 2, messages.HEADER_BYTES + 2


class Frame(NamedTuple):
    """One stream's corrections of one instant."""

    t_ns: int
    rows: Records
    """``TYPE1_DTYPE``"""
    decorrelation: float
    ephemeris_crcs: tuple[tuple[int, int, int], ...] = ()
    """Satellite, issue and CRC."""


class _Waiting(NamedTuple):
    stream: Stream
    z_count: int
    block: GbasBlock


class Reception:
    """Follows the named station, or else the first that is heard, until that falls silent."""

    def __init__(self, station: str | None, streams: Collection[Stream], log: EventLog) -> None:
        self.data: StationData | None = None
        self.frames: dict[Stream, Frame] = {}
        self.other_station: str | None = None
        self.ahead_ns: int | None = None
        """The time of the last corrections that were too far ahead of the receiver to keep."""
        self._station, self._counters = station, log.counters
        self._streams = {(11 if each is SHORT else 1, int(each.kind)): each for each in streams}
        self._waiting: deque[_Waiting] = deque(maxlen=_MOST_WAITING)
        self._announced: dict[str, StationData] = {}
        self._firsts: dict[Stream, list[Type1 | Type11]] = {}
        self._data_ns = 0

    def take(self, block: GbasBlock) -> None:
        """Corrections are only sorted here: most are outdated before an epoch needs them."""
        data = block.data
        if not messages.is_intact(data):
            self._counters["gbas_bad_crc"] += 1
        elif data[_TYPE_AT] == 2:
            if isinstance(message := self._decode(block), StationData):
                self._announced[message.station] = message
        elif stream := self._streams.get((data[_TYPE_AT], data[_KIND_AT] & 7)):
            z_count = int.from_bytes(data[messages.HEADER_BYTES : _KIND_AT]) >> 2
            self._waiting.append(_Waiting(stream, z_count, block))

    def catch_up(self, t_ns: int) -> None:
        """Take in the corrections up to this time."""
        self._choose_station(t_ns)
        waiting, due = list(self._waiting), []
        self._waiting.clear()
        for each in waiting:
            made_ns = messages.z_count_time_ns(each.z_count, each.block.t_ns or t_ns)
            if made_ns <= t_ns + SAME_EPOCH_NS:
                due.append((made_ns, each))
            elif made_ns <= t_ns + _AHEAD_NS:
                self._waiting.append(each)
            else:
                self.ahead_ns = made_ns
        # Message 11 takes its issues from message 1, so it comes after it.
        due.sort(key=lambda pair: (-pair[0], pair[1].stream is SHORT))
        for made_ns, (stream, _, block) in due:
            held = self.frames.get(stream)
            if self.data and (held is None or made_ns > held.t_ns):
                message = self._decode(block)
                if isinstance(message, Type1 | Type11) and message.station == self.data.station:
                    self._add(stream, made_ns, message)

    def _decode(self, block: GbasBlock) -> object:
        try:
            return messages.decode(block.data)
        except BadBlock as error:
            self._counters[f"gbas_{error.cause}"] += 1
            return None

    def _choose_station(self, t_ns: int) -> None:
        announced, self._announced = self._announced, {}
        followed = self.data.station if self.data else None
        if followed not in announced and t_ns - self._data_ns > _SILENT_NS:
            self.data = followed = None
            self.frames.clear()
            self._firsts.clear()
        for name, data in announced.items():
            if name == (followed or self._station or name):
                self.data, self._data_ns, followed = data, t_ns, name
            else:
                self.other_station = name

    def _add(self, stream: Stream, t_ns: int, message: Type1 | Type11) -> None:
        """Half of a linked pair is never used."""
        if message.link is Link.FIRST:
            self._firsts[stream] = [message, *self._firsts.get(stream, [])[:_MOST_HALVES]]
            return
        parts, rows = [message], message.measurements
        if message.link is Link.SECOND:
            halves = self._firsts.pop(stream, [])
            first = next((each for each in halves if each.z_count == message.z_count), None)
            if first is None:
                return
            parts, rows = [first, message], _joined(first.measurements, rows)
        if isinstance(message, Type1):
            crcs = _ephemeris_crcs(parts) if stream is LONG else ()
            self.frames[stream] = Frame(t_ns, rows, message.decorrelation, crcs)
        elif (long := self.frames.get(LONG)) and long.t_ns == t_ns:
            both = np.zeros(len(rows), messages.TYPE1_DTYPE)
            both = both[: _as_type_1(rows, long.rows, both)]
            self.frames[stream] = Frame(t_ns, both, message.decorrelation)


def _joined(first: Records, second: Records) -> Records:
    """``np.concatenate`` takes ten times as long over records."""
    return np.frombuffer(bytearray(first.tobytes() + second.tobytes()), first.dtype)


def _ephemeris_crcs(parts: list[Type1 | Type11]) -> tuple[tuple[int, int, int], ...]:
    """Each message has that of its first satellite."""
    return tuple(
        (int(each.measurements["sat"][0]), int(each.measurements["iod"][0]), each.ephemeris_crc)
        for each in parts
        if isinstance(each, Type1) and len(each.measurements)
    )


@kernel
def _as_type_1(short: Records, long: Records, out: Records) -> int:
    """Keep the satellites that message 1 names too, with its issues and B-values; count them."""
    count = 0
    for own in short:
        for other in long:
            if other["sat"] == own["sat"]:
                out[count] = other
                row, count = out[count], count + 1
                row["prc_m"], row["rrc_mps"] = own["prc_m"], own["rrc_mps"]
                row["sigma_m"] = math.nan if math.isnan(own["sigma_100_m"]) else own["sigma_30_m"]
                break
    return count
