"""The node on a recording: the same calls as in the flight, in the same order."""

import math
import time
from collections.abc import Sequence
from typing import Any

import msgspec

from fusion.earth.time import NS_PER_S, to_ns
from fusion.errors import InputError
from fusion.solution import Event, Severity
from hil.config import Rig
from hil.inputs.channel import read_navigation
from hil.node import weather
from hil.node.node import Intercept, Node, on_ports
from hil.node.playback_faults import PlaybackFaults
from hil.recording.layout import RAW, SEQUENCE_SPAN, WEATHER
from hil.recording.reader import Recorded, Recording
from hil.simulator.faults import Fault
from hil.sinks import Sink

_OF_THE_FLIGHT = (
    "port_lost",
    "port_back",
    "port_silent",
    "sensor_silent",
    "configured",
    "configure_failed",
    "baud_too_low",
)
"""Events that the bytes alone do not give again."""


class _Told(msgspec.Struct):
    kind: str
    severity: Severity
    message: str
    details: dict[str, Any]


def play(
    recording: Recording,
    rig: Rig,
    sinks: Sequence[Sink],
    *,
    warm_start: bytes | None = None,
    speed: float | None = None,
    start_s: float = 0.0,
    end_s: float = math.inf,
    faults: Sequence[Fault] = (),
    intercept: Intercept | None = None,
) -> dict[str, Any]:
    """Replay flat out or at ``speed`` times real time, and return the last status.

    ``start_s`` and ``end_s`` count from the recording's first message. What lies before
    ``start_s`` is run flat out and not given to the sinks, so the rest is as it was in flight.
    """
    faulty = PlaybackFaults(rig, faults) if faults else None
    node = Node(rig, sinks, on_ports(rig, warm_start), faulty.intercept if faulty else intercept)
    node.is_muted = True
    for measurement in read_navigation(node.channels):
        node.push(measurement)
    feed = weather.open_feed(rig)
    ports = [source.name for source in rig.sources if source.is_port]
    as_flown = getattr(rig.settings.baro, "weather", ()) is None

    first_ns = origin_ns = None
    now_ns = sequence = 0
    status_due_ns = time.monotonic_ns() + NS_PER_S
    for message in recording.messages():
        now_ns = message.t_ns
        first_ns = now_ns if first_ns is None else first_ns
        t_s = (now_ns - first_ns) / NS_PER_S
        if t_s > end_s:
            break
        node.is_muted = t_s < start_s
        if speed and not node.is_muted:
            origin_ns = origin_ns or time.monotonic_ns() - to_ns(t_s / speed)
            time.sleep(max(0.0, t_s / speed - (time.monotonic_ns() - origin_ns) / NS_PER_S))
        if time.monotonic_ns() >= status_due_ns:  # first: a monitor dates what follows by it
            status_due_ns = time.monotonic_ns() + NS_PER_S
            node.publish_status(now_ns, progress=recording.fraction_read)
        if message.topic == "event":
            _retell(node, message, as_flown)
        elif message.topic.startswith(RAW):
            if message.sequence != sequence:
                text = f"the recording lacks data before {t_s:.1f} s; rows differ from the flight's"
                _warn(sinks, "recording_gap", f"{text} from there on")
            sequence = (message.sequence + 1) % SEQUENCE_SPAN
            name = message.topic.removeprefix(RAW)
            data = faulty.cable(name, message.data, now_ns) if faulty else message.data
            if data and name in ports:
                node.receive(name, data, now_ns)
            elif name == WEATHER and as_flown:
                node.weather = weather.decode(data)
            if feed:
                feed.tend(node)
        if node.first_error and node.first_error.kind == "output_failed":
            raise InputError(node.first_error.message)
    else:
        node.finish()

    node.is_muted = False
    for flaw in recording.flaws:
        _warn(sinks, "recording_damaged", flaw)
    node.publish(faulty.warnings() if faulty else ())
    status = node.publish_status(now_ns, progress=1.0)
    if not (rows := node.rows - node.muted_rows):
        span_s = (now_ns - (first_ns or now_ns)) / NS_PER_S
        why = status["navigator"]["waiting"] or "Check --start and --end."
        raise InputError(f"{rig.path}: gave no solution in the {span_s:.1f} s read. {why}")
    return status | {"rows": rows}


def _retell(node: Node, message: Recorded, same_weather: bool) -> None:
    try:
        told = msgspec.json.decode(message.data, type=_Told)
    except msgspec.DecodeError:
        return
    if told.kind in _OF_THE_FLIGHT or (same_weather and told.kind == "weather_unusable"):
        if channel := node.channels.get(told.details.get("port", "")):
            channel.connected = told.kind != "port_lost"
        node.publish([Event(None, told.kind, told.severity, told.message, told.details)])


def _warn(sinks: Sequence[Sink], kind: str, text: str) -> None:
    """Tell of a flaw even outside the window: it changes what is inside."""
    for sink in sinks:
        sink.write(Event(None, kind, Severity.WARNING, text))
