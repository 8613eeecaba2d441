"""The node on ports."""

import time
from collections.abc import Callable, Sequence
from statistics import median
from typing import Any

from fusion.earth.time import NS_PER_S
from fusion.errors import InputError
from hil.config import Rig
from hil.inputs.channel import read_navigation
from hil.inputs.link import Link
from hil.node.node import Node, on_ports
from hil.node.port_loop import read_ports
from hil.node.weather import open_feed
from hil.recording import ephemeris_cache
from hil.recording.layout import WEATHER
from hil.recording.recorder import Recorder
from hil.sinks import Sink

_CACHE_NS = 60 * NS_PER_S
_LONGEST_SLEEP_NS = NS_PER_S // 10


def require_ports(rig: Rig) -> None:
    for source in rig.sources:
        if not source.is_port:
            raise InputError(
                f"{rig.path}: {source.sensors[0]}.source names the file {source.address}; "
                "`navfuse run` reads serial devices and tcp://host:port, and `navfuse replay` files"
            )


class LiveNode:
    """A node with its recorder and its ephemeris cache: all of a live run but ports and clock."""

    def __init__(
        self,
        rig: Rig,
        sinks: Sequence[Sink],
        recorder: Recorder | None = None,
        warm_start: bytes | None = None,
    ) -> None:
        self._rig, self._recorder = rig, recorder
        self.node = Node(rig, [*sinks, recorder] if recorder else sinks, on_ports(rig, warm_start))
        for measurement in read_navigation(self.node.channels):
            self.node.push(measurement)
        self._weather = open_feed(rig, background=True)
        self._status_due_ns = self._cache_due_ns = 0
        self.latencies_ns: list[int] = []

    def receive(self, name: str, data: bytes, arrival_ns: int) -> None:
        self._record(name, data, arrival_ns)
        self.node.receive(name, data, arrival_ns)

    def _record(self, name: str, data: bytes, arrival_ns: int) -> None:
        if self._recorder:
            self._recorder.receive(name, data, arrival_ns)

    def tend(self, now_ns: int) -> int:
        """Do what is due by the clock, and give the time by which to do so again."""
        if self._weather:
            self._weather.tend(self.node, lambda part: self._record(WEATHER, part, now_ns))
        if self._recorder and (events := self._recorder.tend(now_ns)):
            self.node.publish(events)
        self._status_due_ns = self._status_due_ns or now_ns
        if now_ns >= self._status_due_ns:
            self._status_due_ns += ((now_ns - self._status_due_ns) // NS_PER_S + 1) * NS_PER_S
            self._publish_status(now_ns)
        elif now_ns >= self._cache_due_ns:
            self._cache_due_ns = now_ns + _CACHE_NS
            self._save_cache()
        if self.node.navigator.work():
            return now_ns  # Only look whether bytes have come, and go on.
        return min(self._status_due_ns, now_ns + _LONGEST_SLEEP_NS)

    def finish(self, now_ns: int) -> dict[str, Any]:
        self.node.finish()
        self._save_cache()
        return self._publish_status(now_ns)

    def _publish_status(self, now_ns: int) -> dict[str, Any]:
        latency_ms, self.latencies_ns = _latency_ms(self.latencies_ns), []
        recording = self._recorder.status() if self._recorder else None
        return self.node.publish_status(now_ns, latency_ms=latency_ms, recording=recording)

    def _save_cache(self) -> None:
        if self._recorder and self._rig.settings.gnss.warm_start:
            if heard := self.node.navigator.warm_start.heard():
                path = ephemeris_cache.cache_path(self._rig)
                self._recorder.save(path, ephemeris_cache.encode(heard))


def run(
    rig: Rig,
    live: LiveNode,
    stop: Callable[[], bool],
    duration_s: float | None = None,
    on_ready: Callable[[], None] = lambda: None,
) -> dict[str, Any]:
    """Run until ``stop()`` is true or ``duration_s`` has passed, and return the last status.

    Warm up the navigator and the drivers first, or bytes pile up while their kernels compile.
    """
    require_ports(rig)

    def receive(link: Link, data: bytes, arrival_ns: int) -> None:
        live.receive(link.source.name, data, arrival_ns)
        live.latencies_ns.append(time.monotonic_ns() - arrival_ns)

    channels, publish = live.node.channels, live.node.publish
    links = [
        Link(rig, source, channels[source.name], lambda event: publish([event]))
        for source in rig.sources
    ]
    read_ports(links, receive, live.tend, stop, on_ready, duration_s)
    return live.finish(time.monotonic_ns())


def _latency_ms(latencies_ns: list[int]) -> dict[str, float | None]:
    if not latencies_ns:
        return {"median": None, "max": None}
    return {"median": median(latencies_ns) / 1e6, "max": max(latencies_ns) / 1e6}
