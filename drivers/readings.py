"""What the drivers of IMUs and barometers share: frames to readings, and readings to runs."""

import math
import re
from collections.abc import Callable, Iterable
from itertools import groupby
from typing import NamedTuple

import numpy as np

from drivers.checksums import as_array
from drivers.driver import FrameDriver
from drivers.framing import Found, Scan
from drivers.samples import IMU_LAST, samples_from
from fusion.measurements import NO_STAMP, Clock, Measurement, Ticks
from fusion.numerics.arrays import Bytes
from fusion.sensors import SENSORS

PROOF_BYTES = 1 << 15
"""How far into a stream a sensor's first frame is sought."""
_LOWEST_PA, _HIGHEST_PA = 100.0, 120_000.0
_LATEST_NS = 1 << 62
_PATIENCE = 400  # readings of a lesser message in a row, after which the better one has stopped


class Stamps(NamedTuple):
    """``None``: the message has no such field. ``NO_STAMP``: it has, but with no valid value."""

    gps_ns: int | None = None
    counter_ns: int | None = None
    since_pps_ns: int | None = None
    wrap_ns: int = 0


class Reading(NamedTuple):
    """One sample of a sensor in ``SENSORS``: the values of its quantities, in SI units."""

    sensor: str
    values: tuple[float, ...]
    stamps: Stamps = Stamps()
    rank: int = 0
    """Where a stream has one sensor in several messages, only the highest rank is used."""
    origin: object = None
    """Where it has several sensors in messages of one rank, only the first heard is used."""


class ReadingDriver(FrameDriver):
    """A `drivers.driver.Driver` for a subclass that turns each frame into readings."""

    def __init__(self, name: str, scan: Scan) -> None:
        super().__init__(name, scan)
        self._chosen: dict[str, tuple[int, object]] = {}
        self._passed_over = dict.fromkeys(SENSORS, 0)

    def read(self, frame: bytes) -> Iterable[Reading]:
        """Decode one frame; ``ValueError`` counts it as malformed."""
        raise NotImplementedError

    def _decode(self, frames: list[bytes]) -> list[Measurement]:
        kept: dict[str, list[Reading]] = {sensor: [] for sensor in IMU_LAST}
        for frame in frames:
            try:
                readings = list(self.read(frame))
            except ValueError:
                self.errors["malformed_message"] += 1
                continue
            if not readings:
                self.counters["undecoded_messages"] += 1
            for reading in filter(self._is_usable, readings):
                kept[reading.sensor].append(reading)
                self.counters[f"{reading.sensor}_samples"] += 1
        return [_run(list(run)) for each in kept.values() for _, run in groupby(each, _layout)]

    def _is_usable(self, reading: Reading) -> bool:
        sensor, values, _, rank, origin = reading
        in_range = sensor != "baro" or _LOWEST_PA <= values[0] <= _HIGHEST_PA
        if not (in_range and math.isfinite(sum(values))):
            self.errors[f"implausible_{sensor}_sample"] += 1
            return False
        chosen = self._chosen.setdefault(sensor, (rank, origin))
        stopped = rank < chosen[0] and self._passed_over[sensor] >= _PATIENCE
        if chosen == (rank, origin) or rank > chosen[0] or stopped:
            self._chosen[sensor], self._passed_over[sensor] = (rank, origin), 0
            return True
        self._passed_over[sensor] += 1
        self.counters[f"other_{sensor}_samples"] += 1
        return False


def _layout(reading: Reading) -> tuple[object, ...]:
    gps_ns, counter_ns, since_pps_ns, wrap_ns = reading.stamps
    return gps_ns is None, counter_ns is None, since_pps_ns is None, wrap_ns


def _run(readings: list[Reading]) -> Measurement:
    *columns, wraps_ns = zip(*(reading.stamps for reading in readings), strict=True)
    gps_ns, counter_ns, since_pps_ns = (
        None
        if column[0] is None
        else np.array([t if 0 <= t < _LATEST_NS else NO_STAMP for t in column], np.int64)
        for column in columns
    )
    clock = Clock.NONE if gps_ns is None else Clock.GPS
    t_ns = np.full(len(readings), NO_STAMP) if gps_ns is None else gps_ns
    ticks = None
    if counter_ns is not None or since_pps_ns is not None:
        ticks = Ticks(counter_ns, wraps_ns[0], since_pps_ns)
    values = np.array([reading.values for reading in readings], np.float64)
    return samples_from(readings[0].sensor, t_ns, values, clock, ticks)


def scanner(first_byte: bytes, match: Callable[[memoryview], tuple[Found, int]]) -> Scan:
    """Make a `Scan` that tries ``match`` on the data from each hit of the pattern onwards."""
    search = re.compile(first_byte).search

    def scan(data: Bytes, position: int) -> tuple[int, int, int]:
        view = data.data
        while hit := search(view, position):
            found, size = match(view[hit.start() :])
            if found is not Found.NOTHING:
                return found, hit.start(), size
            position = hit.end()
        return Found.NOTHING, len(data), 0

    return scan


def first_frame_end(
    scan: Scan, head: bytes, counts: Callable[[bytes], object] = bool
) -> int | None:
    """Give where the first frame that ``counts`` ends, as the proof of a format."""
    data, position = as_array(head[:PROOF_BYTES]), 0
    while position < len(data):
        found, start, size = scan(data, position)
        if found == Found.FRAME and counts(head[start : start + size]):
            return start + size
        position = start + 1
    return None
