"""navfuse's stream of GBAS blocks, the same in a file and over ZeroMQ.

A record is ``A7 'GBS'``, the time of sending in GPS nanoseconds (8 bytes), a CRC-32Q of those
twelve bytes, and one block with its own length and CRC. Numbers are big-endian.
"""

from fastcrc import crc32

from drivers.driver import FrameDriver
from drivers.framing import Found
from fusion.augmentation.gbas.messages import HEADER_BYTES, is_intact
from fusion.measurements import GbasBlock, Measurement
from fusion.numerics.arrays import Bytes

_SYNC = b"\xa7GBS"
_STAMP = slice(len(_SYNC), len(_SYNC) + 8)
_LEAD_BYTES = _STAMP.stop + 4


def encode_record(block: bytes, t_ns: int) -> bytes:
    lead = _SYNC + t_ns.to_bytes(8, signed=True)
    return lead + crc32.aixm(lead).to_bytes(4) + block


def proof(head: bytes) -> int | None:
    start = -1
    while (start := head.find(_SYNC, start + 1)) >= 0:
        lead = head[start : start + _LEAD_BYTES]
        if len(lead) == _LEAD_BYTES and crc32.aixm(lead) == 0:
            return start + _LEAD_BYTES
    return None


class GbasDriver(FrameDriver):
    """Gives only blocks that pass their CRC."""

    def __init__(self, name: str) -> None:
        super().__init__(name, _scan)

    def _decode(self, records: list[bytes]) -> list[Measurement]:
        self.counters.update(f"type {record[_LEAD_BYTES + 4]}" for record in records)
        return [
            GbasBlock(record[_LEAD_BYTES:], int.from_bytes(record[_STAMP], signed=True))
            for record in records
        ]


def _scan(array: Bytes, position: int) -> tuple[int, int, int]:
    data = array.base  # the bytes that the framer views
    assert isinstance(data, bytes)
    start = data.find(_SYNC, position)
    if start < 0:
        return Found.UNDECIDED, max(position, len(data) - len(_SYNC) + 1), 0
    block_start = start + _LEAD_BYTES
    if block_start + HEADER_BYTES > len(data):
        return Found.PARTIAL_FRAME, start, 0
    if crc32.aixm(data[start:block_start]):
        return Found.BAD_CHECKSUM, start, 0
    end = block_start + data[block_start + HEADER_BYTES - 1]
    if end > len(data):
        return Found.PARTIAL_FRAME, start, 0
    found = Found.FRAME if is_intact(data[block_start:end]) else Found.BAD_CHECKSUM
    return found, start, end - start
