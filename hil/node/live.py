"""The node on ports: one thread that sleeps in ``select`` until bytes arrive."""

import selectors
import time
from collections.abc import Callable, Sequence
from statistics import median
from typing import Any

from fusion.earth.time import NS_PER_S, to_ns
from fusion.errors import InputError
from hil.config import Rig
from hil.inputs.channel import read_navigation
from hil.inputs.link import Link
from hil.node.garbage import short_pauses
from hil.node.node import Node, on_ports
from hil.node.weather import open_feed
from hil.recording import ephemeris_cache
from hil.recording.layout import WEATHER
from hil.recording.recorder import Recorder
from hil.sinks import Sink

_CACHE_NS = 60 * NS_PER_S
_LONGEST_SLEEP_S = 0.1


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
        self.status_due_ns = self._cache_due_ns = 0
        self.latencies_ns: list[int] = []

    def receive(self, name: str, data: bytes, arrival_ns: int) -> None:
        self._record(name, data, arrival_ns)
        self.node.receive(name, data, arrival_ns)

    def _record(self, name: str, data: bytes, arrival_ns: int) -> None:
        if self._recorder:
            self._recorder.receive(name, data, arrival_ns)

    def tend(self, now_ns: int) -> None:
        """Do what is due by the clock."""
        if self._weather:
            self._weather.tend(self.node, lambda part: self._record(WEATHER, part, now_ns))
        if self._recorder and (events := self._recorder.tend(now_ns)):
            self.node.publish(events)
        if now_ns >= self.status_due_ns:
            self.status_due_ns += ((now_ns - self.status_due_ns) // NS_PER_S + 1) * NS_PER_S
            self._publish_status(now_ns)
        elif now_ns >= self._cache_due_ns:
            self._cache_due_ns = now_ns + _CACHE_NS
            self._save_cache()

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
    with selectors.DefaultSelector() as selector, short_pauses():
        links = [Link(rig, source, live.node, selector) for source in rig.sources]
        try:
            for link in links:
                link.start()
            live.status_due_ns = now_ns = time.monotonic_ns()
            end_ns = None if duration_s is None else now_ns + to_ns(duration_s)
            on_ready()
            while not stop() and (end_ns is None or now_ns < end_ns):
                sleep_s = min(_LONGEST_SLEEP_S, (live.status_due_ns - now_ns) / NS_PER_S)
                ready = selector.select(sleep_s)
                # Read every port before any work, which would delay the next one's stamp.
                arrivals = [(key.data, key.data.read(), time.monotonic_ns()) for key, _ in ready]
                for link, data, arrival_ns in arrivals:
                    if data:
                        live.receive(link.source.name, data, arrival_ns)
                        live.latencies_ns.append(time.monotonic_ns() - arrival_ns)
                now_ns = time.monotonic_ns()
                for link in links:
                    link.tend(now_ns)
                live.tend(now_ns)
        finally:
            for link in links:
                link.close()
    return live.finish(time.monotonic_ns())


def _latency_ms(latencies_ns: list[int]) -> dict[str, float | None]:
    if not latencies_ns:
        return {"median": None, "max": None}
    return {"median": median(latencies_ns) / 1e6, "max": max(latencies_ns) / 1e6}
