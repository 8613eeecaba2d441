"""Xsens MTi: MTData2 frames, and configuration.

Axes are those on the housing, with z up: level and at rest, z reads +9.8 m/s2.
"""

import struct
from collections.abc import Callable, Iterator
from datetime import datetime

from drivers.configuration import Command, Needs, Plan
from drivers.framing import Found
from drivers.readings import Reading, ReadingDriver, Stamps, first_frame_end, scanner
from fusion.earth.time import from_calendar, utc_to_gps
from fusion.measurements import NO_STAMP

_SYNC = b"\xfa\xff"
_ERROR, _TO_CONFIG, _TO_MEASUREMENT, _OUTPUTS = 0x42, 0x30, 0x10, 0xC0
_UTC, _FINE_TIME, _PRESSURE, _ACCEL, _GYRO, _STATUS = 0x1010, 0x1060, 0x3010, 0x4020, 0x8020, 0xE020
_KIND_MASK = 0xFFF0
_EXTENDED, _MAX_DATA_BYTES = 0xFF, 2048
_TICK_NS = 100_000
_UTC_VALID, _CLIPPING = 1 << 2, 1 << 19
_EVERY_FRAME, _IMU_HZ, _BARO_HZ = 0xFFFF, 100, 50
_BYTES_PER_FRAME = 5 + 15 + 7 + 7 + 15 + 15 + 7


def _items(data: bytes | memoryview) -> dict[int, bytes] | None:
    """Split a frame's data by identifier, or give ``None`` if the sizes do not add up."""
    items, at = {}, 0
    while at + 3 <= len(data) and data[at + 2]:
        end = at + 3 + data[at + 2]
        items[data[at] << 8 | data[at + 1]], at = bytes(data[at + 3 : end]), end
    return items if at == len(data) else None


def _data_start(frame: bytes | memoryview) -> int:
    return 6 if frame[3] == _EXTENDED else 4


def _match(data: memoryview) -> tuple[Found, int]:
    if not b"\xfa\xff\x36".startswith(data[:3]):
        return Found.NOTHING, 0
    if len(data) < 4 or len(data) < (start := _data_start(data)):
        return Found.UNDECIDED, 0
    length = data[3] if start == 4 else data[4] << 8 | data[5]
    if length > _MAX_DATA_BYTES:
        return Found.BAD_LENGTH, 0
    if len(data) < (size := start + length + 1):
        return Found.PARTIAL_FRAME, 0
    if sum(data[1:size]) & 0xFF:
        return Found.BAD_CHECKSUM, 0
    # One damaged frame in 256 passes so short a checksum.
    return (Found.BAD_LENGTH, 0) if _items(data[start : size - 1]) is None else (Found.FRAME, size)


_scan = scanner(rb"\xfa", _match)


class XsensDriver(ReadingDriver):
    """Takes calibrated acceleration and rate of turn from one frame, and pressure from any."""

    def __init__(self, name: str) -> None:
        super().__init__(name, _scan)

    def read(self, frame: bytes) -> Iterator[Reading]:
        items = _items(frame[_data_start(frame) : -1]) or {}
        vectors = {
            identifier & _KIND_MASK: _vector(identifier, value)
            for identifier, value in items.items()
            if identifier & _KIND_MASK in (_ACCEL, _GYRO)
        }
        # Where the counter wraps differs by series, and no frame names the series.
        counter_ns = int.from_bytes(items[_FINE_TIME]) * _TICK_NS if _FINE_TIME in items else None
        stamps = Stamps(_gps_ns(items[_UTC]) if _UTC in items else None, counter_ns)
        if _PRESSURE in items:
            yield Reading("baro", (float(int.from_bytes(items[_PRESSURE])),), stamps)
        if len(vectors) == 2:
            if int.from_bytes(items.get(_STATUS, b"")) & _CLIPPING:
                self.counters["clipped_samples"] += 1
            yield Reading("imu", vectors[_ACCEL] + vectors[_GYRO], stamps)


def _vector(identifier: int, value: bytes) -> tuple[float, ...]:
    number_format = identifier & 3
    if len(value) != (12, 12, 18, 24)[number_format]:
        raise ValueError("not three numbers")
    if number_format == 1:
        return tuple(count / 2**20 for count in struct.unpack(">3i", value))
    if number_format == 2:
        return tuple(whole + part / 2**32 for part, whole in struct.iter_unpack(">Ih", value))
    return struct.unpack(">3d" if number_format else ">3f", value)


def _gps_ns(utc: bytes) -> int:
    try:
        ns, year, month, day, hour, minute, second, flags = struct.unpack(">IH6B", utc)
        datetime(year, month, day, hour, minute, second)
    except (struct.error, ValueError):
        return NO_STAMP
    if not flags & _UTC_VALID:
        return NO_STAMP
    return utc_to_gps(from_calendar(year, month, day, hour, minute, second) + ns)


def proof(head: bytes) -> int | None:
    return first_frame_end(_scan, head)


def message(identifier: int, data: bytes = b"") -> bytes:
    """Frame up to 254 bytes."""
    body = bytes([_SYNC[1], identifier, len(data)]) + data
    return _SYNC[:1] + body + bytes([-sum(body) & 0xFF])


def configure(needs: Needs) -> Plan:
    """Check the outputs and start measuring. An MTi saves what is set: see ``may_store``."""
    rates_hz = {_ACCEL: _IMU_HZ, _GYRO: _IMU_HZ} if "imu" in needs.sensors else {}
    rates_hz |= {_PRESSURE: _BARO_HZ} if "baro" in needs.sensors else {}
    required = {_FINE_TIME, *rates_hz}

    def suffices(data: bytes) -> bool:
        return required <= {
            int.from_bytes(data[at : at + 2]) & _KIND_MASK for at in range(0, len(data), 4)
        }

    outputs = dict.fromkeys((_UTC, _FINE_TIME, _STATUS), _EVERY_FRAME) | rates_hz
    table = b"".join(struct.pack(">HH", *output) for output in outputs.items())
    store = _command("the new outputs", _OUTPUTS, table, suffices)
    title = (
        "the check that its outputs hold SampleTimeFine and the readings "
        "(set them in MT Manager, or allow it with `configure_flash = true`)"
    )
    check = _command(title, _OUTPUTS, b"", suffices, (store,) if needs.may_store else ())
    stop, start = _command("GoToConfig", _TO_CONFIG), _command("GoToMeasurement", _TO_MEASUREMENT)
    return Plan((stop, check, start), _BYTES_PER_FRAME * max(rates_hz.values()))


def _command(
    title: str,
    identifier: int,
    data: bytes = b"",
    accepts: Callable[[bytes], bool] = lambda data: True,
    otherwise: tuple[Command, ...] = (),
) -> Command:
    def judge(heard: bytes) -> bool | None:
        at = -1
        while 0 <= (at := heard.find(_SYNC, at + 1)) < len(heard) - 4:
            kind, reply = heard[at + 2], heard[at + 4 : at + 4 + heard[at + 3]]
            if kind in (identifier + 1, _ERROR) and heard.startswith(message(kind, reply), at):
                return kind != _ERROR and accepts(reply)
        return None

    return Command(title, message(identifier, data), judge, otherwise)
