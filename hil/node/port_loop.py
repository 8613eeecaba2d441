"""The loop of a node or a ground station on ports: one thread that sleeps until bytes arrive."""

import selectors
import signal
import time
from collections.abc import Callable, Sequence

from fusion.earth.time import NS_PER_S, to_ns
from hil.inputs.link import Link
from hil.node.garbage import short_pauses


def read_ports(
    links: Sequence[Link],
    receive: Callable[[Link, bytes, int], None],
    tend: Callable[[int], int],
    stop: Callable[[], bool],
    on_ready: Callable[[], None],
    duration_s: float | None = None,
) -> None:
    """Give ``receive`` a link's bytes and their time of arrival, until ``stop()`` or the duration.

    ``tend`` takes the time after each round, and gives the time by which it wants the next.
    """
    with selectors.DefaultSelector() as selector, short_pauses():
        try:
            for link in links:
                link.start(selector)
            now_ns = due_ns = time.monotonic_ns()
            end_ns = None if duration_s is None else now_ns + to_ns(duration_s)
            on_ready()
            while not stop() and (end_ns is None or now_ns < end_ns):
                ready = selector.select((due_ns - now_ns) / NS_PER_S)
                # Read every port before any work, which would delay the next one's stamp.
                arrivals = [(key.data, key.data.read(), time.monotonic_ns()) for key, _ in ready]
                for link, data, arrival_ns in arrivals:
                    if data:
                        receive(link, data, arrival_ns)
                now_ns = time.monotonic_ns()
                for link in links:
                    link.tend(now_ns)
                due_ns = tend(now_ns)
        finally:
            for link in links:
                link.close()


def stop_on_signal() -> Callable[[], bool]:
    """Give a ``stop`` that Ctrl-C and SIGTERM make true, so that a round is never cut short."""
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.append(received))
    return lambda: bool(signals)
