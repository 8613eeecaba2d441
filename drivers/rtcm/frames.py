"""Finds RTCM 3 frames: ``D3``, a length of ten bits, payload, CRC-24Q."""

import re

from drivers.checksums import as_array, crc24q
from drivers.framing import Found, match_other_traffic
from fusion.numerics.arrays import Bytes
from fusion.numerics.compiled import kernel

HEADER_BYTES = CRC_BYTES = 3
_START = 0xD3
_PROVING_FRAMES = 32
_SYNC = re.compile(rb"(?=\xd3([\x00-\x03].))", re.DOTALL)


def message_number(payload: bytes) -> int:
    return int.from_bytes(payload[:2]) >> 4


def is_msm(number: int) -> bool:
    return 1071 <= number <= 1137 and 1 <= number % 10 <= 7


def proof(head: bytes) -> int | None:
    """Wait for a second epoch, so that a receiver's own format beside it is proved first."""
    times: dict[int, int] = {}
    count = 0
    for sync in _SYNC.finditer(head):
        end = sync.start() + HEADER_BYTES + int.from_bytes(sync[1]) + CRC_BYTES
        if end > len(head) or crc24q(as_array(head), sync.start(), end) != 0:
            continue
        count += 1
        payload = head[sync.start() + HEADER_BYTES : end]
        number, time = message_number(payload), int.from_bytes(payload[3:7]) >> 2
        if count == _PROVING_FRAMES or (is_msm(number) and times.setdefault(number, time) != time):
            return end
    return None


@kernel
def scan_rtcm3(data: Bytes, position: int) -> tuple[int, int, int]:
    """The `drivers.framing.Scan` for RTCM 3 among other traffic."""
    for start in range(position, len(data)):
        found, size = match_other_traffic(data, start)
        if found == Found.RTCM3.value:
            return Found.FRAME.value, start, size
        if data[start] == _START and _has_standard_header(data, start):
            cut = found == Found.UNDECIDED.value
            return Found.PARTIAL_FRAME.value if cut else Found.BAD_CHECKSUM.value, start, 0
        if found != Found.NOTHING.value:
            return found, start, size
    return Found.NOTHING.value, len(data), 0


@kernel
def _has_standard_header(data: Bytes, start: int) -> bool:
    """One sync byte is common in other traffic, so damage needs a message from 992 to 1311."""
    return start + 3 < len(data) and data[start + 1] < 4 and 0x3E <= data[start + 3] <= 0x51
