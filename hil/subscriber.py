"""The node's messages as typed objects. It loads pyzmq and msgspec, and no numerical library.

docs/messages.md gives the meaning of each field. An unknown value is ``None``.
"""

import math
import re
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Literal, Self, TypeAlias

import msgspec
import zmq

from drivers.zmq_port import REDIAL_S, Connection
from fusion.errors import InputError

SCHEMA = 1
DEFAULT_ENDPOINT = "tcp://127.0.0.1:5556"

IntegrityWord: TypeAlias = Literal["ok", "exceeded", "alert", "unavailable"]


class Message(msgspec.Struct, frozen=True):
    """What every topic has."""

    schema: int
    seq: int


class Nav(Message, frozen=True):
    """A solution. Its fields are the CSV's columns, in their order."""

    gps_week: int
    gps_tow_s: float
    lat_deg: float | None
    lon_deg: float | None
    height_m: float | None
    vel_n_mps: float | None
    vel_e_mps: float | None
    vel_d_mps: float | None
    roll_deg: float | None
    pitch_deg: float | None
    yaw_deg: float | None
    sigma_n_m: float | None
    sigma_e_m: float | None
    sigma_d_m: float | None
    hpl_m: float | None
    vpl_m: float | None
    mode: Literal["gnss", "aligning", "fused", "coasting"]
    integrity: IntegrityWord
    satellites: int
    excluded: str | None
    reason: str | None
    sigma_vel_n_mps: float | None
    sigma_vel_e_mps: float | None
    sigma_vel_d_mps: float | None
    sigma_roll_deg: float | None
    sigma_pitch_deg: float | None
    sigma_yaw_deg: float | None
    corrections: str | None = None


class Satellite(msgspec.Struct, frozen=True, gc=False):
    """One satellite of an epoch."""

    name: str
    use: str
    elevation_deg: float | None
    azimuth_deg: float | None
    cn0_dbhz: float | None
    sigma_m: float | None
    residual_m: float | None
    range_test_ratio: float | None
    rate_test_ratio: float | None


class Service(msgspec.Struct, frozen=True):
    """A correction service at one epoch. Its levels bound its own position."""

    method: str
    state: str
    waiting: str | None
    lat_deg: float | None
    lon_deg: float | None
    height_m: float | None
    hpl_m: float | None
    vpl_m: float | None
    predicted_hpl_m: float | None
    predicted_vpl_m: float | None
    hal_m: float | None
    val_m: float | None
    satellites: int
    age_s: float | None
    details: dict[str, Any]


class Integrity(Message, frozen=True):
    """An epoch. Its levels bound its own position, not that of ``Nav``."""

    gps_week: int
    gps_tow_s: float
    integrity: IntegrityWord
    reason: str | None
    lat_deg: float | None
    lon_deg: float | None
    height_m: float | None
    hpl_m: float | None
    vpl_m: float | None
    emt_m: float | None
    sigma_accuracy_m: float | None
    test_ratio: float | None
    fault_modes: int
    excluded: str | None
    satellites: list[Satellite]
    inertial_test_ratio: float | None = None
    inertial_modes: int = 0
    service: Service | None = None


class Operation(msgspec.Struct, frozen=True):
    """The alert limits; ``None`` where the operation has none."""

    name: str
    hal_m: float | None
    val_m: float | None


class Status(Message, frozen=True):
    """The node's health, once a second."""

    rows: int = 0
    operation: Operation | None = None
    ports: dict[str, dict[str, Any]] = {}
    time_sync: dict[str, Any] = {}
    rf: list[dict[str, Any]] = []
    navigator: dict[str, Any] = {}
    latency_ms: dict[str, float | None] = {}
    recording: dict[str, Any] | None = None
    progress: float | None = None
    started_unix_s: float | None = None
    uptime_s: float | None = None


class Event(Message, frozen=True):
    """A change: ``kind`` is for programs and ``message`` for people."""

    gps_week: int | None
    gps_tow_s: float | None
    kind: str
    severity: Literal["info", "warning", "error"]
    message: str
    details: dict[str, Any]


TOPICS: dict[str, type[Message]] = {
    "nav": Nav, "integrity": Integrity, "status": Status, "event": Event
}  # fmt: skip


def probe_idle_peers(socket: zmq.Socket) -> None:
    """Notice a peer that lost its power or its cable, which sends no goodbye."""
    socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, 2
    socket.tcp_keepalive_intvl, socket.tcp_keepalive_cnt = 1, 5


class Subscriber:
    """Connects to a node, also one that starts later or restarts. Use it in a ``with``.

    ``key`` is the subscriber's ``.key_secret`` file, with the node's ``node.key`` beside it.
    """

    def __init__(
        self,
        endpoint: str = DEFAULT_ENDPOINT,
        topics: Iterable[str] = tuple(TOPICS),
        key: str | Path | None = None,
    ) -> None:
        topics = [topics] if isinstance(topics, str) else list(topics)
        if unknown := set(topics) - set(TOPICS):
            raise InputError(f"no topic {min(unknown)!r}; give some of {', '.join(TOPICS)}")
        match = re.fullmatch(r"tcp://.+:(\d{1,5})|ipc://.+", endpoint)
        if not match or not 0 < int(match[1] or 1) < 65536:
            raise InputError(f"{endpoint}: is no endpoint; give tcp://host:port or ipc://path")
        self.endpoint = endpoint
        self.missed: Counter[str] = Counter()
        """By topic, how many messages the node dropped because they were not read in time."""
        self._next_seq: dict[str, int] = {}
        self._redial_s = 0.0
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.SUB)
        try:
            self._connect(topics, key)
        except BaseException:
            self.close()
            raise

    def receive(self, timeout_s: float | None = None) -> Message | None:
        """Give the next message, or ``None`` if none comes in time."""
        end_s = math.inf if timeout_s is None else time.monotonic() + timeout_s
        while self._wait(end_s):
            frames = self._socket.recv_multipart()
            if (topic := frames[0].decode(errors="replace")) in TOPICS:
                message = self._decode(topic, frames[-1])
                self.missed[topic] += max(0, message.seq - self._next_seq.get(topic, message.seq))
                self._next_seq[topic] = message.seq + 1
                return message
        return None

    def __iter__(self) -> Iterator[Message]:
        while message := self.receive():
            yield message

    def close(self) -> None:
        self._context.destroy(linger=0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _wait(self, end_s: float) -> bool:
        """Tell whether a message has come by then."""
        while True:
            left_s = max(0.0, end_s - time.monotonic())
            if self._socket.poll(math.ceil(1000 * min(left_s, REDIAL_S))):
                return True
            is_due = self._connection.is_broken() and time.monotonic() >= self._redial_s
            if is_due and not self._socket.poll(0):
                self._redial_s = time.monotonic() + REDIAL_S
                self._connection.redial()
            if left_s <= REDIAL_S:
                return False

    def _connect(self, topics: list[str], key: str | Path | None) -> None:
        socket = self._socket
        socket.ipv6 = "[" in self.endpoint
        probe_idle_peers(socket)
        if key:
            from hil.keys import NODE, key_pair, public_key

            socket.curve_publickey, socket.curve_secretkey = key_pair(Path(key))
            socket.curve_serverkey = public_key(Path(key).with_name(f"{NODE}.key"))
        for topic in topics:
            socket.subscribe(topic)
        try:
            self._connection = Connection(socket, self.endpoint)
        except zmq.ZMQError as error:
            raise InputError(f"{self.endpoint}: is no endpoint; give the node's address") from error

    def _decode(self, topic: str, text: bytes) -> Message:
        try:
            if (schema := msgspec.json.decode(text, type=Message).schema) != SCHEMA:
                raise InputError(f"{self.endpoint}: sends schema {schema}; update navfuse")
            return msgspec.json.decode(text, type=TOPICS[topic])
        except msgspec.DecodeError as error:
            raise InputError(f"{self.endpoint}: sent no navfuse {topic}: {error}") from error
