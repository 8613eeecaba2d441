"""Finds NovAtel frames: binary and ASCII, each with a long or a short header and a CRC-32."""

import struct
import zlib
from typing import NamedTuple

import numpy as np

from drivers.framing import Found, match_other_traffic
from fusion.numerics.arrays import Bytes
from fusion.numerics.compiled import kernel

LONG_SYNC, SHORT_SYNC = b"\xaa\x44\x12", b"\xaa\x44\x13"
LONG_HEADER = struct.Struct("<3sBHBBH3xBHI8x")
"""Sync, header length, id, type, port, body length, time status, week, milliseconds."""
SHORT_HEADER = struct.Struct("<3xBHHI")
"""Body length, id, week, milliseconds."""
CRC_BYTES = 4
MAX_BODY_BYTES = 16_384
MAX_LINE_BYTES = 65_536

TIME_UNKNOWN, TIME_COARSE, TIME_FINE_STEERING, TIME_OF_SATELLITE = 20, 100, 180, 200

_SYNC_1, _SYNC_2, _LONG = LONG_SYNC
_SHORT = SHORT_SYNC[2]
_LONG_BYTES, _SHORT_BYTES = LONG_HEADER.size, SHORT_HEADER.size
_HASH, _PERCENT, _STAR, _SEMICOLON = b"#%*;"
_CRC_DIGITS = 8
_RESPONSE, _SECOND_ANTENNA = 0x80, 0x01  # an OEMV sets other source bits for its only antenna
_THIS_PORT = 0xC0
_RANGE, _RANGECMP = 43, 140
_HEX_VALUE = np.array(["0123456789abcdef".find(chr(byte).lower()) for byte in range(256)])


class Frame(NamedTuple):
    """One log, with its body in binary form."""

    id: int
    t_ns: int
    """Under a week if the receiver does not know the date."""
    time_status: int
    antenna: int
    """1 or 2."""
    body: bytes


def crc32(data: bytes) -> int:
    """Give NovAtel's CRC, which is zlib's without its two inversions. Over a frame it is 0."""
    return zlib.crc32(data, 0xFFFFFFFF) ^ 0xFFFFFFFF


_CRC_TABLE = np.array([crc32(bytes([byte])) for byte in range(256)], np.int64)


def header_ns(week: int, milliseconds: int) -> int:
    """Give a header's time; a week too large for 64 bits of nanoseconds is no date."""
    return ((week if week < 10_000 else 0) * 604_800_000 + milliseconds) * 1_000_000


def split(frame: bytes) -> Frame | None:
    """Take a whole binary frame apart; None for the response to a command."""
    if frame[2] == _SHORT:  # it has no time status, so its week must tell
        _, log_id, week, ms = SHORT_HEADER.unpack_from(frame)
        return Frame(log_id, header_ns(week, ms), TIME_COARSE, 1, frame[_SHORT_BYTES:-CRC_BYTES])
    _, size, log_id, kind, _, _, status, week, ms = LONG_HEADER.unpack_from(frame)
    if kind & _RESPONSE:
        return None
    antenna = 1 + (kind & _SECOND_ANTENNA)
    return Frame(log_id, header_ns(week, ms), status, antenna, frame[size:-CRC_BYTES])


def join(frame: Frame) -> bytes:
    """Give the binary frame with a long header; the inverse of `split`."""
    log_id, t_ns, status, antenna, body = frame
    week, ms = divmod(t_ns // 1_000_000, 604_800_000)
    fields = (log_id, antenna - 1, _THIS_PORT, len(body), status, week, ms)
    data = LONG_HEADER.pack(LONG_SYNC, _LONG_BYTES, *fields) + body
    return data + crc32(data).to_bytes(CRC_BYTES, "little")


@kernel
def scan_novatel(data: Bytes, position: int) -> tuple[int, int, int]:
    """The `drivers.framing.Scan` for NovAtel logs among NMEA and RTCM 3."""
    for start in range(position, len(data)):
        if data[start] == _SYNC_1:
            found, size = _match_binary(data, start)
        elif data[start] == _HASH or data[start] == _PERCENT:
            found, size = _match_ascii(data, start)
        else:
            found, size = match_other_traffic(data, start)
        if found != Found.NOTHING.value:
            return found, start, size
    return Found.NOTHING.value, len(data), 0


@kernel
def _match_binary(data: Bytes, start: int) -> tuple[int, int]:
    if start + 3 > len(data):
        return Found.UNDECIDED.value, 0
    if data[start + 1] != _SYNC_2 or (data[start + 2] != _LONG and data[start + 2] != _SHORT):
        return Found.NOTHING.value, 0
    if start + _SHORT_BYTES > len(data):
        return Found.PARTIAL_FRAME.value, 0
    size = int(np.int64(data[start + 3]))
    if data[start + 2] == _SHORT:
        size += _SHORT_BYTES + CRC_BYTES
    else:
        length = _two_bytes(data, start + 8)
        if size < _LONG_BYTES or length > MAX_BODY_BYTES:
            return Found.BAD_LENGTH.value, 0
        if start + size + CRC_BYTES > len(data):
            return Found.PARTIAL_FRAME.value, 0
        if not _length_fits_count(data, start, start + size, length):
            return Found.BAD_LENGTH.value, 0
        size += length + CRC_BYTES
    if start + size > len(data):
        return Found.PARTIAL_FRAME.value, 0
    if _crc32(data, start, start + size) != 0:
        return Found.BAD_CHECKSUM.value, 0
    return Found.FRAME.value, size


@kernel
def _length_fits_count(data: Bytes, start: int, body: int, length: int) -> bool:
    """Ranges are most of a stream, and a false length in one would hold back what follows."""
    log_id = _two_bytes(data, start + 4)
    if length == 0 or (log_id != _RANGE and log_id != _RANGECMP):
        return True
    return length == 4 + _two_bytes(data, body) * (44 if log_id == _RANGE else 24)


@kernel
def _match_ascii(data: Bytes, start: int) -> tuple[int, int]:
    """Match up to the CRC's last digit, so that no kind of line end matters."""
    star, has_header = start + 1, False
    while star < len(data) and data[star] != _STAR:
        byte = data[star]
        if not 32 <= byte < 127 or byte == _HASH or byte == _PERCENT:
            return (Found.BAD_LENGTH.value if has_header else Found.NOTHING.value), 0
        if star - start > MAX_LINE_BYTES:
            return Found.BAD_LENGTH.value, 0
        has_header |= byte == _SEMICOLON and star - start > 16
        star += 1
    end = star + 1 + _CRC_DIGITS
    if end > len(data):
        return (Found.PARTIAL_FRAME.value if has_header else Found.UNDECIDED.value), 0
    if not has_header:
        return Found.NOTHING.value, 0
    stated = 0
    for i in range(star + 1, end):
        stated = stated << 4 | _HEX_VALUE[data[i]]
    if stated != _crc32(data, start + 1, star):
        return Found.BAD_CHECKSUM.value, 0
    return Found.FRAME.value, end - start


@kernel
def _two_bytes(data: Bytes, at: int) -> int:
    return int(np.int64(data[at]) + 256 * np.int64(data[at + 1]))


@kernel
def _crc32(data: Bytes, start: int, stop: int) -> int:
    crc = 0
    for i in range(start, stop):
        crc = crc >> 8 ^ _CRC_TABLE[(crc ^ np.int64(data[i])) & 0xFF]
    return crc
