"""A replay against the wall clock: its status each second, and ``--speed``."""

import time
from collections.abc import Iterator

from drivers.samples import part
from fusion.earth.time import NS_PER_S
from fusion.measurements import GnssEpoch, ImuSamples, Measurement
from hil.config import Rig, time_offsets_ns
from hil.inputs.channel import Channel
from hil.inputs.merge import Merge
from hil.node.node import Node

_LONGEST_PAUSE_NS = 60 * NS_PER_S
"""A paced replay steps over a gap in all its files that is longer than this."""


class ReplayClock:
    """The wall clock of a replay. It publishes the status each second."""

    def __init__(self, node: Node, files: list[Channel]) -> None:
        self._node, self._files = node, files
        self._status_due_ns = time.monotonic_ns() + NS_PER_S

    def wait_until(self, wall_ns: int) -> None:
        while True:
            now_ns = time.monotonic_ns()
            if now_ns >= self._status_due_ns:
                progress = min(file.fraction_read for file in self._files)
                self._node.publish_status(now_ns, progress=progress)
                self._status_due_ns = now_ns + NS_PER_S
            if now_ns >= wall_ns:
                return
            time.sleep((min(wall_ns, self._status_due_ns) - now_ns) / NS_PER_S)


def paced(
    rig: Rig, merge: Merge, stream: Iterator[Measurement], clock: ReplayClock, speed: float
) -> Iterator[Measurement]:
    """Give the same sequence at its own pace, the IMU's samples one by one."""
    imu_offset_ns = time_offsets_ns(rig.settings).get("imu", 0)
    played_ns: int | None = None
    wall_ns = 0
    for measurement in stream:
        pieces: list[tuple[int, Measurement]]
        if isinstance(measurement, ImuSamples):
            pieces = [
                (min(t_ns + imu_offset_ns, merge.now_ns), part(measurement, slice(row, row + 1)))
                for row, t_ns in enumerate(measurement.t_ns.tolist())
            ]
        elif isinstance(measurement, GnssEpoch):
            pieces = [(merge.now_ns, measurement)]
        else:
            yield measurement
            continue
        for t_ns, piece in pieces:
            if played_ns is None or abs(t_ns - played_ns) > _LONGEST_PAUSE_NS:
                played_ns, wall_ns = t_ns, time.monotonic_ns()
            elif t_ns > played_ns:
                played_ns, wall_ns = t_ns, wall_ns + round((t_ns - played_ns) / speed)
                clock.wait_until(wall_ns)
            yield piece
