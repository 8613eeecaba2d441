"""The driver for NovAtel receivers, and for the IMU that SPAN logs on the same port."""

import codecs
import re
import struct

from drivers.checksums import as_array, crc24q
from drivers.driver import FrameDriver
from drivers.novatel import ascii, frames, imu, ranges
from drivers.novatel.frames import CRC_BYTES, LONG_SYNC, SHORT_HEADER, Frame, crc32
from drivers.novatel.logs import LAYOUTS, Log
from drivers.novatel.navigation import NavigationDecoder
from fusion.earth.time import WEEK_NS
from fusion.errors import InputError
from fusion.measurements import Measurement

_UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_MALFORMED = (ValueError, OverflowError, struct.error)
# A look-ahead, so that a false start hides no true one.
_BINARY = re.compile(rb"\xaa(?=\x44(?:\x12([\x1c-\x40]).{4}(.[\0-\x40])|\x13(.)))", re.DOTALL)
_ASCII = re.compile(rb"[#%]([A-Z][A-Z0-9_]{3,},[^\0-\x1f#%*]+)\*([0-9a-fA-F]{8})")


class NovatelDriver(FrameDriver):
    """A `drivers.driver.Driver` for binary and ASCII logs, alone or among NMEA and RTCM 3.

    It gives the ranges of one ``antenna``, 1 or 2.
    """

    def __init__(self, name: str, antenna: int = 1) -> None:
        super().__init__(name, frames.scan_novatel)
        self._antenna, self._start = antenna, b""
        self._ranges = ranges.RangeDecoder(name, self.counters)
        self._navigation = NavigationDecoder(self.counters, self.errors)
        self._imu = imu.ImuDecoder(self.counters, self.errors)

    def assume_imu(self, imu_type: int) -> None:
        """Take NovAtel's number for the IMU, which RAWIMU and RAWIMUS lack. A log's outranks it."""
        self._imu.type = imu_type

    def feed(self, data: bytes) -> list[Measurement]:
        self._start += data[: 2 - len(self._start)]
        if self._start in _UTF16_MARKS:  # ASCII logs, as PowerShell saves them
            data = data.replace(b"\0", b"")
        return super().feed(data)

    def _decode(self, logs: list[bytes]) -> list[Measurement]:
        measurements: list[Measurement] = []
        for data in logs:
            try:
                frame = frames.split(data) if data[0] == LONG_SYNC[0] else ascii.parse(data)
                if found := self._decode_log(frame):
                    measurements += [*self._imu.take(), *found]
            except InputError:
                raise
            except _MALFORMED:
                self.errors["malformed_log"] += 1
        return [*measurements, *self._imu.take()]

    def _decode_log(self, frame: Frame | None) -> list[Measurement]:
        if frame is None or not frame.body or not (frame.id in LAYOUTS or frame.id in ranges.LOGS):
            self.counters["undecoded_messages"] += 1
        elif frame.id in imu.LOGS:
            self._imu.add(LAYOUTS[frame.id].unpack(frame.body))
        elif frame.id not in ranges.LOGS:
            return self._navigation.decode(frame)
        elif frame.antenna != self._antenna:
            self.counters["epochs_of_other_antenna"] += 1
        elif epoch := self._ranges.decode(frame):
            return [epoch]
        return []


class SecondAntennaDriver(NovatelDriver):
    """The same stream, for the ranges of a dual-antenna receiver's second antenna."""

    def __init__(self, name: str) -> None:
        super().__init__(name, antenna=2)


def proof(head: bytes) -> int | None:
    """Give the end of the first log whose CRC is right."""
    if head.startswith(_UTF16_MARKS):
        text = head[2 if head.startswith(codecs.BOM_UTF16_LE) else 3 : len(head) // 2 * 2 : 2]
        end = _first_end(text)
        return None if end is None else 2 + 2 * end
    return _first_end(head)


def _first_end(head: bytes) -> int | None:
    lines = (line for line in _ASCII.finditer(head) if crc32(line[1]) == int(line[2], 16))
    ends = [line.end()] if (line := next(lines, None)) else []
    for sync in _BINARY.finditer(head):
        if ends and sync.start() >= min(ends):
            break
        header = sync[1][0] if sync[1] else SHORT_HEADER.size
        end = sync.start() + header + int.from_bytes(sync[2] or sync[3], "little") + CRC_BYTES
        if end <= len(head) and crc32(head[sync.start() : end]) == 0:
            ends.append(end)
    return min(ends, default=None)


def warm_up() -> None:
    """Compile the kernels, or load them from the cache, before a port opens."""
    driver = NovatelDriver("warm-up")
    driver.feed(b"\0")
    driver._ranges.decode(Frame(Log.RANGECMP, WEEK_NS, frames.TIME_COARSE, 1, bytes(4)))
    crc24q(as_array(b""), 0, 0)
