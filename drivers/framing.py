"""Cuts a byte stream into one protocol's frames, among other traffic and damage.

A protocol supplies a compiled `Scan`; `Framer` does the buffering and the counting.
"""

from collections import Counter
from collections.abc import Callable
from enum import IntEnum
from typing import TypeAlias

import numpy as np

from drivers.checksums import as_array, crc24q, xor8
from fusion.numerics.arrays import Bytes
from fusion.numerics.compiled import kernel


class Found(IntEnum):
    """What starts at a byte. Kernels pass the ``value``, which is cheaper to return."""

    NOTHING = 0
    FRAME = 1
    NMEA = 2
    RTCM3 = 3
    BAD_CHECKSUM = 4
    BAD_LENGTH = 5
    PARTIAL_FRAME = 6
    """The protocol's sync, but not yet the whole frame."""
    UNDECIDED = 7
    """Too few bytes to tell."""


Scan: TypeAlias = Callable[[Bytes, int], tuple[int, int, int]]
"""``scan(data, position)`` gives the first ``Found`` from there on, its start and its size.

At the end of the data it gives ``NOTHING``. No verdict but the two that ask for more bytes may
change when bytes are appended, and those two must be settled within a bounded length.
"""

_TRAFFIC = {Found.NMEA.value: "nmea_sentences", Found.RTCM3.value: "rtcm3_frames"}
_DAMAGE = {
    Found.BAD_CHECKSUM.value: "bad_checksum",
    Found.BAD_LENGTH.value: "bad_length",
    Found.PARTIAL_FRAME.value: "truncated_frame",
}
_WAITING = (Found.PARTIAL_FRAME.value, Found.UNDECIDED.value)

_NMEA_START, _NMEA_STAR, _CR, _LF = b"$*\r\n"
_NMEA_MAX_BYTES = 2048  # the standard says 82, but proprietary sentences run far longer
_RTCM3_START = 0xD3
_RTCM3_HEADER_BYTES = _RTCM3_CRC_BYTES = 3
_HEX_VALUE = np.array(["0123456789abcdef".find(chr(byte).lower()) for byte in range(256)])


class Framer:
    """Gives the same frames and counts however the stream is cut into chunks.

    After damage the search resumes at the next byte, not after the claimed length, so a frame
    that lost bytes takes no other frame with it.
    """

    def __init__(self, scan: Scan) -> None:
        self.counters: Counter[str] = Counter()
        self.errors: Counter[str] = Counter()
        self._scan = scan
        self._held = b""

    def feed(self, data: bytes) -> list[bytes]:
        """Give the whole frames, sync and checksum included, that ``data`` completes."""
        return self._cut(self._held + data, final=False)

    def finish(self) -> list[bytes]:
        """Give the frames that were waiting behind one that will never be completed."""
        return self._cut(self._held, final=True)

    def _cut(self, data: bytes, final: bool) -> list[bytes]:
        array = as_array(data)
        frames = []
        position = framed = 0
        while position < len(data):
            found, position, size = self._scan(array, position)
            if found == Found.FRAME:
                frames.append(data[position : position + size])
            elif found in _TRAFFIC:
                self.counters[_TRAFFIC[found]] += 1
            elif found == Found.NOTHING or (found in _WAITING and not final):
                break
            else:
                if found in _DAMAGE:
                    self.errors[_DAMAGE[found]] += 1
                position += 1
                continue
            position += size
            framed += size
        if frames:
            self.counters["frames"] += len(frames)
        if position > framed:
            self.counters["unframed_bytes"] += position - framed
        self._held = data[position:]
        return frames


@kernel
def match_other_traffic(data: Bytes, start: int) -> tuple[int, int]:
    """Give the ``Found`` and size of the NMEA sentence or RTCM 3 frame at ``start``, if any."""
    if data[start] == _NMEA_START:
        return _match_nmea(data, start)
    if data[start] == _RTCM3_START:
        return _match_rtcm3(data, start)
    return Found.NOTHING.value, 0


@kernel
def _match_nmea(data: Bytes, start: int) -> tuple[int, int]:
    end = start + 1
    while end < len(data) and 32 <= data[end] < 127 and data[end] != _NMEA_START:
        end += 1
        if end - start > _NMEA_MAX_BYTES:
            return Found.NOTHING.value, 0
    star = end - 3
    if end < len(data) and data[end] == _CR:
        end += 1
    if end == len(data):
        return Found.UNDECIDED.value, 0
    if data[end] == _LF and star > start and data[star] == _NMEA_STAR:
        stated = _HEX_VALUE[data[star + 1]] << 4 | _HEX_VALUE[data[star + 2]]
        if stated == xor8(data, start + 1, star):
            return Found.NMEA.value, end + 1 - start
    return Found.NOTHING.value, 0


@kernel
def _match_rtcm3(data: Bytes, start: int) -> tuple[int, int]:
    if start + _RTCM3_HEADER_BYTES > len(data):
        return Found.UNDECIDED.value, 0
    length = 256 * np.int64(data[start + 1]) + np.int64(data[start + 2])
    if length > 1023:  # the six bits above the length are reserved as zero
        return Found.NOTHING.value, 0
    size = int(_RTCM3_HEADER_BYTES + length + _RTCM3_CRC_BYTES)
    if start + size > len(data):
        return Found.UNDECIDED.value, 0
    if crc24q(data, start, start + size) == 0:
        return Found.RTCM3.value, size
    return Found.NOTHING.value, 0
