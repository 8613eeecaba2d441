"""Finds UBX frames: ``B5 62``, class, id, payload length, payload, two checksum bytes."""

from enum import IntEnum

import numpy as np

from drivers.checksums import fletcher8
from drivers.framing import Found, match_other_traffic
from fusion.numerics.arrays import Bytes
from fusion.numerics.compiled import kernel

SYNC = b"\xb5\x62"
HEADER_BYTES = 6
CHECKSUM_BYTES = 2

_SYNC_1, _SYNC_2 = SYNC
# A false length holds back what follows until that many bytes have come, so the limits are tight.
_MAX_PAYLOAD_BYTES = 4096
_MAX_RAWX_BYTES = 16 + 32 * 255
_MAX_SFRBX_BYTES = 8 + 4 * 255


class Message(IntEnum):
    """The messages that are decoded, as class and id."""

    RXM_RAW = 0x0210
    RXM_SFRB = 0x0211
    RXM_SFRBX = 0x0213
    RXM_RAWX = 0x0215
    MON_HW = 0x0A09
    MON_RF = 0x0A38
    ESF_RAW = 0x1003
    SEC_SIG = 0x2709


def split(frame: bytes) -> tuple[int, bytes]:
    """Give a whole frame's class and id as one number, and its payload."""
    return frame[2] << 8 | frame[3], frame[HEADER_BYTES:-CHECKSUM_BYTES]


@kernel
def scan_ubx(data: Bytes, position: int) -> tuple[int, int, int]:
    """The `drivers.framing.Scan` for UBX among NMEA and RTCM 3."""
    for start in range(position, len(data)):
        if data[start] == _SYNC_1:
            found, size = _match_ubx(data, start)
        else:
            found, size = match_other_traffic(data, start)
        if found != Found.NOTHING.value:
            return found, start, size
    return Found.NOTHING.value, len(data), 0


@kernel
def _match_ubx(data: Bytes, start: int) -> tuple[int, int]:
    if start + 1 == len(data):
        return Found.UNDECIDED.value, 0
    if data[start + 1] != _SYNC_2:
        return Found.NOTHING.value, 0
    if start + HEADER_BYTES > len(data):
        return Found.PARTIAL_FRAME.value, 0
    length = _two_bytes(data[start + 5], data[start + 4])
    if not _length_is_possible(_two_bytes(data[start + 2], data[start + 3]), length):
        return Found.BAD_LENGTH.value, 0
    end = start + HEADER_BYTES + length
    if end + CHECKSUM_BYTES > len(data):
        return Found.PARTIAL_FRAME.value, 0
    if fletcher8(data, start + 2, end) != _two_bytes(data[end + 1], data[end]):
        return Found.BAD_CHECKSUM.value, 0
    return Found.FRAME.value, end + CHECKSUM_BYTES - start


@kernel
def _two_bytes(high: int, low: int) -> int:
    return int(256 * np.int64(high) + np.int64(low))


@kernel
def _length_is_possible(message: int, length: int) -> bool:
    if message == Message.RXM_RAWX.value:  # an empty one is a poll
        return length == 0 or (length <= _MAX_RAWX_BYTES and length % 32 == 16)
    if message == Message.RXM_SFRBX.value:
        return length <= _MAX_SFRBX_BYTES and length % 4 == 0
    return length <= _MAX_PAYLOAD_BYTES
