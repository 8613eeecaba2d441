"""The node on files."""

import time
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

from drivers.ports import READ_BYTES, is_device, is_network
from drivers.samples import IMU_LAST, Samples
from fusion.errors import InputError
from fusion.measurements import GnssEpoch, Measurement
from fusion.navigator import Navigator
from hil.config import CORRECTIONS, Rig, time_offsets_ns
from hil.inputs.channel import Channel, open_channels, read_navigation
from hil.inputs.corrections import CorrectionsFile, is_for_the_service, open_corrections
from hil.inputs.merge import Merge, SampleQueue, Table
from hil.node.node import BuildNavigator, Intercept, Node
from hil.node.pacing import ReplayClock, paced
from hil.node.weather import open_feed
from hil.simulator.faults import Fault
from hil.simulator.faults.recorded import RecordedFaults
from hil.sinks import Sink


def measurements(rig: Rig, read_bytes: int = READ_BYTES) -> Iterator[Measurement]:
    """Stream what a replay gives the navigator: navigation files, then the merged sources."""
    channels = open_channels(rig)
    merge = _merge(rig, channels, read_bytes)
    corrections = open_corrections(rig, channels, read_bytes)
    return chain(read_navigation(channels), _corrected(rig, channels, merge, corrections))


def replay(
    rig: Rig,
    sinks: Sequence[Sink],
    speed: float | None = None,
    faults: Sequence[Fault] = (),
    build: BuildNavigator = Navigator,
    intercept: Intercept | None = None,
) -> dict[str, Any]:
    """Run a rig's files through the node, flat out or at ``speed`` times real time.

    Returns the last status. Raises ``InputError`` on bad input, on an event of severity
    ``ERROR``, and if no solution came of it.
    """
    node, feed = Node(rig, sinks, build, intercept), open_feed(rig)
    merge = _merge(rig, node.channels, READ_BYTES)
    injected = RecordedFaults(rig, node.channels, faults) if faults else None
    files = [node.channels[source.name] for source in rig.sources if source.name != CORRECTIONS]
    clock = ReplayClock(node, files)
    corrections = open_corrections(rig, node.channels)
    stream = _corrected(rig, node.channels, merge, corrections)
    if speed is not None:
        stream = paced(rig, merge, stream, clock, speed)
    for measurement in chain(read_navigation(node.channels), stream):
        for faulty in injected.push(measurement) if injected else (measurement,):
            node.push(faulty)
        if feed:
            feed.tend(node)
        _stop_on_error(rig, node)
        clock.wait_until(0)
    node.finish()
    if injected:
        node.publish(injected.warnings())
    if corrections:
        node.publish(corrections.warnings())
    status = node.publish_status(time.monotonic_ns(), progress=1.0)
    _stop_on_error(rig, node)
    if not node.rows:
        raise InputError(f"{rig.path}: the replay gave no solution. {_why_none(rig, status)}")
    return status


def require_files(rig: Rig) -> None:
    for source in rig.sources:
        if source.is_port:
            exists = is_network(source.address) or is_device(source.address)
            raise InputError(
                f"{rig.path}: {source.sensors[0]}.source names {source.address}, which "
                f"{'is a port' if exists else 'does not exist'}; `navfuse replay` reads files, "
                "and `navfuse run` ports"
            )


def _merge(rig: Rig, channels: dict[str, Channel], read_bytes: int) -> Merge:
    require_files(rig)
    queues: dict[str, SampleQueue] = {}
    offsets_ns = time_offsets_ns(rig.settings)
    for source in rig.sources:
        if source.name == CORRECTIONS:
            continue
        channel = channels[source.name]
        sensors = tuple(sensor for sensor in source.sensors if sensor != "gnss")
        if "gnss" in source.sensors:
            # Read apart, so that neither epochs nor samples pile up while the other is sought.
            channel = channel.twin(sensors)
        table = Table(channel, channel.read_file(read_bytes))
        queues |= {sensor: SampleQueue(table, sensor, offsets_ns[sensor]) for sensor in sensors}
    in_order = [queues[sensor] for sensor in IMU_LAST if sensor in queues]
    receiver = channels[rig.sources[0].name]
    stream = (each for each in receiver.read_file(read_bytes) if not isinstance(each, Samples))
    return Merge(receiver, stream, in_order)


def _corrected(
    rig: Rig, channels: dict[str, Channel], merge: Merge, corrections: CorrectionsFile | None
) -> Iterator[Measurement]:
    """Put before each of the receiver's epochs the corrections that are due by then."""
    for measurement in merge:
        if corrections and isinstance(measurement, GnssEpoch):
            yield from corrections.until(merge.now_ns)
        if is_for_the_service(measurement, rig, channels):
            yield measurement


def _stop_on_error(rig: Rig, node: Node) -> None:
    if node.first_error:
        raise InputError(f"{rig.path}: {node.first_error.message}")


def _why_none(rig: Rig, status: dict[str, Any]) -> str:
    why = status["navigator"]["waiting"] or "The files end at the first fix."
    if systems := rig.settings.gnss.systems:
        why += f" gnss.systems asks for {' and '.join(systems)} alone."
    return why
