"""Keeps one port open, and tells when it is lost, back or silent."""

import errno
import os
import selectors
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait

from drivers.ntrip import is_ntrip
from drivers.port import Port
from drivers.ports import explain, is_network, open_port
from fusion.earth.time import NS_PER_S
from fusion.solution import Event, Severity
from hil.config import CORRECTIONS, Rig, Source
from hil.inputs.channel import Channel
from hil.inputs.configuring import Configuring

FIRST_RETRY_NS = NS_PER_S // 8
LONGEST_RETRY_NS = NS_PER_S
LONGEST_CASTER_RETRY_NS = 15 * NS_PER_S  # casters ban clients that keep knocking
CONNECT_NS = 3 * NS_PER_S
SILENCE_NS = 5 * NS_PER_S
BASE_SILENCE_NS = 35 * NS_PER_S  # a base may send every 30 s
REMIND_NS = 30 * NS_PER_S


def _discard(opening: Future[Port]) -> None:
    if not opening.exception():
        opening.result().close()


class Link:
    """One source's port in a ``select`` loop. Only ``start`` waits."""

    def __init__(
        self, rig: Rig, source: Source, channel: Channel, tell: Callable[[Event], None]
    ) -> None:
        self.source, self._channel, self._on_event = source, channel, tell
        self._channel.connected = False
        self._port: Port | None = None
        self._opening: Future[Port] | None = None
        self._attempts = 0
        self._retry_ns = FIRST_RETRY_NS
        self._due_ns = 0  # of the next attempt, or of giving this one up
        self._lost = self._silent = False
        self._cause = ""
        self._heard_ns = self._told_ns = 0
        self._heard_totals = self._channel.totals.copy()
        self._given = dict.fromkeys(source.sensors, (0, 0))  # a count, and when to ask for more
        self._silence_ns = SILENCE_NS
        if source.name == CORRECTIONS:
            self._given, self._silence_ns = {}, BASE_SILENCE_NS
        self._plan = rig.plan_for(source)
        self._configuring: Configuring | None = None

    def start(self, selector: selectors.BaseSelector) -> None:
        """Make the first attempt, and wait a moment for its result."""
        self._selector = selector
        wait([self._open()], timeout=1.0)
        self.tend(time.monotonic_ns())

    def tend(self, now_ns: int) -> None:
        """Do what is due by the clock."""
        if self._channel.connected:
            self._watch_silence(now_ns)
            self._watch_sensors(now_ns)
            if self._configuring:
                try:
                    self._configuring.tend(now_ns)
                except OSError as error:
                    self._fail(error)
        elif self._opening:
            if self._opening.done():
                self._adopt(self._opening, now_ns)
        elif now_ns >= self._due_ns:
            if self._port is None:
                self._open()
            else:
                self._fail(OSError("no answer"))

    def read(self) -> bytes:
        """Serve the port now that ``select`` has named it."""
        assert self._port is not None
        try:
            if self._port.connecting:
                self._port.connect()
                self._selector.modify(self._port, selectors.EVENT_READ, self)
                self._opened()
                return b""
            data = self._port.read()
        except OSError as error:
            self._fail(error)
            return b""
        if self._configuring:
            self._configuring.hear(data)
        # Only bytes prove it back: a server may accept and hang up again and again.
        if data and self._lost:
            self._lost, self._retry_ns = False, FIRST_RETRY_NS
            self._tell("port_back", Severity.INFO, "is back")
        return data

    def close(self) -> None:
        if self._opening:
            self._opening.add_done_callback(_discard)
        if self._port is not None:
            self._selector.unregister(self._port)
            self._port.close()
        self._port = self._opening = self._configuring = None

    def _open(self) -> Future[Port]:
        """Open in a thread: a name server or a USB driver may take seconds to answer."""
        opening: Future[Port] = Future()

        def attempt() -> None:
            try:
                address = self.source.secret or self.source.address
                opening.set_result(open_port(address, self.source.baud, self._attempts))
            except OSError as error:
                opening.set_exception(error)
            except Exception as error:  # such as termios.error from a device half gone
                opening.set_exception(OSError(str(error)))

        self._opening = opening
        threading.Thread(target=attempt, daemon=True).start()
        return opening

    def _adopt(self, opening: Future[Port], now_ns: int) -> None:
        self._opening = None
        try:
            self._port = port = opening.result()
        except OSError as error:
            self._fail(error)
            return
        event = selectors.EVENT_WRITE if port.connecting else selectors.EVENT_READ
        self._selector.register(port, event, self)
        self._due_ns = now_ns + CONNECT_NS
        if not port.connecting:
            self._opened()

    def _opened(self) -> None:
        self._channel.connected, self._heard_ns = True, time.monotonic_ns()
        due_ns = self._heard_ns + 2 * SILENCE_NS
        self._given = {sensor: (self._channel.given[sensor], due_ns) for sensor in self._given}
        self._configure()

    def _configure(self) -> None:
        if self._plan and (self._configuring is None or self._configuring.done):
            baud = self.source.line_baud
            self._configuring = Configuring(self._plan, baud, self._write, self._tell)

    def _write(self, data: bytes) -> int:
        assert self._port is not None
        try:
            return os.write(self._port.fileno(), data)
        except BlockingIOError:
            return 0

    def _fail(self, error: OSError) -> None:
        self.close()
        now_ns, cause, was_open = time.monotonic_ns(), explain(error), self._channel.connected
        # A device that comes back without its permissions is news; a flapping one is not.
        is_news = cause != self._cause and not was_open and error.errno != errno.ENOENT
        if not self._lost or is_news or now_ns > self._told_ns + REMIND_NS:
            what = "is lost" if was_open else "cannot be opened"
            self._tell("port_lost", Severity.WARNING, f"{what}: {cause}; retrying")
            self._cause = cause
        self._attempts += not was_open
        self._channel.connected, self._lost = False, True
        self._due_ns = now_ns + self._retry_ns
        longest_ns = LONGEST_CASTER_RETRY_NS if is_ntrip(self.source.address) else LONGEST_RETRY_NS
        self._retry_ns = min(2 * self._retry_ns, longest_ns)

    def _watch_silence(self, now_ns: int) -> None:
        totals, before = self._channel.totals, self._heard_totals
        if totals["measurements"] != before["measurements"]:
            self._heard_ns = now_ns
            before["bytes"], before["measurements"] = totals["bytes"], totals["measurements"]
            if self._silent:
                self._silent = False
                self._tell("port_back", Severity.INFO, "gives measurements again")
        elif now_ns - self._heard_ns > self._silence_ns:
            if self._silent and now_ns < self._told_ns + REMIND_NS:
                return
            self._silent = True
            cause = "no bytes came; check the cable and that the sensor is sending"
            if totals["bytes"] != before["bytes"]:
                cause = f"{self._channel.holds()}; check what the sensor sends"
                if not is_network(self.source.address):
                    key = f"{self.source.sensors[0]}.baud"
                    cause += f", and that its baud rate is {key} ({self.source.baud})"
            seconds = (now_ns - self._heard_ns) // NS_PER_S
            self._tell("port_silent", Severity.WARNING, f"gave nothing for {seconds} s: {cause}")
            self._configure()  # A device that lost power forgets, and a UART stays open meanwhile.

    def _watch_sensors(self, now_ns: int) -> None:
        """On a shared port, one sensor's measurements would hide the other's silence."""
        for sensor, (count, due_ns) in self._given.items():
            if (given := self._channel.given[sensor]) != count or self._silent:
                self._given[sensor] = given, now_ns + 2 * SILENCE_NS
            elif now_ns > due_ns:
                self._given[sensor] = given, now_ns + REMIND_NS
                text = f"gives no {sensor} measurements: {self._channel.holds()}"
                self._tell("sensor_silent", Severity.WARNING, f"{text}; check what it sends")

    def _tell(self, kind: str, severity: Severity, text: str) -> None:
        self._told_ns = time.monotonic_ns()
        message = f"{self.source.name} port {self.source.address} {text}"
        self._on_event(Event(None, kind, severity, message, {"port": self.source.name}))
