"""The ZeroMQ sink."""

import time
from collections import Counter
from collections.abc import Callable
from ipaddress import ip_address
from pathlib import Path
from typing import Any, Self

import msgspec
import zmq
from zmq.auth.thread import ThreadAuthenticator

from fusion.errors import InputError
from fusion.operations import resolve_operation
from fusion.settings import Settings
from fusion.solution import Solutions
from hil.keys import NODE, Admitted, key_pair
from hil.outputs.messages import messages, nav_values, plain
from hil.sinks import Published
from hil.subscriber import SCHEMA, Nav, probe_idle_peers

QUEUE_MESSAGES = 10_000
"""Kept for each slow subscriber. Beyond it messages are dropped, and ``seq`` shows the gap."""
_LINGER_MS = 1000
_LONGEST_INCOMING_BYTES = 4096  # a subscriber sends only its handshake and topics
_MORE = int(zmq.SNDMORE)


def exposure_warning(endpoint: str, keys: str | None) -> str | None:
    """Say so if other machines can read ``endpoint`` without a key."""
    if keys or not endpoint.startswith("tcp://"):
        return None
    host = endpoint.removeprefix("tcp://").rpartition(":")[0].strip("[]")
    try:
        local = ip_address(host.removeprefix("::ffff:")).is_loopback
    except ValueError:
        local = host == "localhost"
    if local:
        return None
    return (
        f"anyone who can reach {endpoint} can read the position, and nothing proves to a "
        "subscriber that it comes from this node; run `navfuse keys DIR` and set output.keys"
    )


class Publisher:
    """A PUB socket that sends two frames a message: topic and JSON. Use it in a ``with``."""

    def __init__(self, endpoint: str, keys: str | None = None) -> None:
        pair = key_pair(Path(keys, f"{NODE}.key_secret")) if keys else None
        admitted = Admitted(Path(keys)) if keys else None
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PUB)
        self._socket.sndhwm = QUEUE_MESSAGES
        self._socket.ipv6 = "[" in endpoint
        self._socket.maxmsgsize = _LONGEST_INCOMING_BYTES
        probe_idle_peers(self._socket)
        self._authenticator: ThreadAuthenticator | None = None
        if pair:
            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.configure_curve_callback(credentials_provider=admitted)
            self._authenticator.start()
            self._socket.curve_publickey, self._socket.curve_secretkey = pair
            self._socket.curve_server = True
        self._operation: dict[str, Any] | None = None
        self._started_unix_s, self._started_s = time.time(), time.monotonic()
        self._navs = 0
        self._sent: Counter[str] = Counter()
        self._encoder = msgspec.json.Encoder(enc_hook=plain)  # it writes NaN and inf as null
        try:
            self._socket.bind(endpoint.replace("tcp://localhost:", "tcp://127.0.0.1:"))
        except zmq.ZMQError as error:
            self._close(linger_ms=0)
            remedy = "give an address of this machine and a free port"
            if error.errno == zmq.EADDRINUSE:
                remedy = "stop the other node or give another port"
            problem = zmq.strerror(error.errno or 0).lower()
            raise InputError(f"output.endpoint {endpoint}: {problem}; {remedy}") from error
        self.endpoint = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)
        """As bound: a port given as ``*`` is filled in."""

    def follow(self, settings: Settings, navigator_status: Callable[[], dict[str, Any]]) -> None:
        """Learn the alert limits, which every status repeats for those who join late."""
        limits, name = resolve_operation(settings.integrity), settings.integrity.operation
        self._operation = {"name": name, "hal_m": limits.hal_m, "val_m": limits.val_m}

    def write(self, output: Published) -> None:
        if isinstance(output, Solutions):
            for values in nav_values(output):
                self._send(b"nav", Nav(SCHEMA, self._navs, *values))
                self._navs += 1
            return
        for topic, body in messages(output):
            extra = self._about_the_node() if topic == "status" else {}
            head = {"schema": SCHEMA, "seq": self._sent[topic]}
            self._send(topic.encode(), {**head, **body, **extra})
            self._sent[topic] += 1

    def _about_the_node(self) -> dict[str, Any]:
        return {
            "operation": self._operation,
            "started_unix_s": self._started_unix_s,
            "uptime_s": time.monotonic() - self._started_s,
        }

    def _send(self, topic: bytes, body: object) -> None:
        text = self._encoder.encode(body)
        self._socket.send(topic, _MORE)
        self._socket.send(text)

    def _close(self, linger_ms: int) -> None:
        # The socket goes first: without its authenticator it would admit any key.
        self._socket.close(linger_ms)
        if self._authenticator:
            self._authenticator.stop()
        self._context.term()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._close(_LINGER_MS)
