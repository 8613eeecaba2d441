"""A ground station on files or on ports."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from drivers.gbas import encode_record
from fusion.augmentation.gbas.ground import GroundStation
from fusion.augmentation.gbas.messages import z_count_of, z_count_time_ns
from fusion.earth.time import NS_PER_S, describe, to_ns
from fusion.errors import InputError
from fusion.measurements import GnssEpoch, Measurement
from fusion.solution import Event, Severity
from hil.gbas.ground_config import Ground
from hil.inputs.channel import open_channels, read_navigation
from hil.inputs.instants import Gatherer, Instant, from_files
from hil.inputs.link import Link
from hil.node.port_loop import read_ports
from hil.sinks import SinkError

_SLEEP_NS = NS_PER_S // 20
_LONGEST_PAUSE_S = 60.0
_REPORT_NS = 10 * NS_PER_S


class GroundRun:
    """``outlets`` take each instant's records, and ``tell`` each event."""

    def __init__(
        self,
        ground: Ground,
        outlets: Sequence[Callable[[list[bytes]], None]],
        tell: Callable[[Event], None],
    ) -> None:
        self.station = GroundStation(ground.positions_ecef_m, ground.settings)
        self._ground, self._outlets, self._tell = ground, list(outlets), tell
        self._spans_ns: dict[int, tuple[int, int]] = {}
        self._gatherer = Gatherer(len(ground.rigs), ground.settings.gnss.max_wait_s)
        opened = [open_channels(rig) for rig in ground.rigs]
        self._channels = [channels["gnss"] for channels in opened]
        others = {f"other{index}": each for index, each in enumerate(self._channels)}
        for measurement in read_navigation(opened[0] | others):
            self.station.take(measurement)

    @property
    def fraction_read(self) -> float:
        return min(channel.fraction_read for channel in self._channels)

    def on_files(self, speed: float | None = None, tick: Callable[[], None] = lambda: None) -> None:
        """Run flat out, or at ``speed`` times real time. Files that give nothing are refused."""
        streams = [
            self._epochs(index, each.read_file()) for index, each in enumerate(self._channels)
        ]
        due_s, last_ns = time.monotonic(), None
        for instant in from_files(streams):
            t_ns = max(epoch.t_receiver_ns for epoch in instant if epoch)
            if speed and last_ns:
                due_s += min((t_ns - last_ns) / NS_PER_S, _LONGEST_PAUSE_S) / speed
                time.sleep(max(due_s - time.monotonic(), 0.0))
            last_ns = t_ns
            self._process(instant)
            tick()
        if not self.station.counters["frames"]:
            lines = "\n".join(self._receiver_lines())
            raise InputError(f"{self._ground.path}: no correction could be made\n{lines}")

    def on_ports(
        self,
        stop: Callable[[], bool],
        on_ready: Callable[[], None],
        report: Callable[[str], None],
        duration_s: float | None = None,
    ) -> None:
        """Run until ``stop()`` is true. ``report`` is given the state whenever it has changed."""
        links = [
            Link(rig, rig.sources[0], self._channels[index], partial(self._tell_of_port, index))
            for index, rig in enumerate(self._ground.rigs)
        ]
        report_ns, reported = time.monotonic_ns() + _REPORT_NS, ""

        def tend(now_ns: int) -> int:
            nonlocal report_ns, reported
            for instant in self._gatherer.due(now_ns):
                self._process(instant)
            if now_ns >= report_ns:
                report_ns, state = now_ns + _REPORT_NS, self.station.state()
                if state != reported:
                    report(reported := state)
            return now_ns + _SLEEP_NS

        def receive(link: Link, data: bytes, arrival_ns: int) -> None:
            index = links.index(link)
            try:
                measurements = self._channels[index].feed(data)
            except InputError as error:
                self._tell(Event(None, "bad_input", Severity.ERROR, _renamed(str(error), index)))
                return
            for epoch in self._epochs(index, measurements):
                self._gatherer.add(index, epoch, arrival_ns)

        read_ports(links, receive, tend, stop, on_ready, duration_s)

    def summary(self) -> str:
        counters = self.station.counters
        lines = [
            f"{counters['blocks']} blocks; corrections at {counters['frames']} of "
            f"{counters['epochs']} instants",
            *self._receiver_lines(),
        ]
        kinds = "channel_exclusions", "receiver_exclusions", "divergences", "large_corrections"
        if tripped := [
            f"{kind.replace('_', ' ')} {counters[kind]}" for kind in kinds if counters[kind]
        ]:
            lines.append(f"  monitors: {', '.join(tripped)}")
        return "\n".join(lines)

    def _receiver_lines(self) -> Iterator[str]:
        for index, (name, state) in enumerate(self.station.status()["receivers"].items()):
            channel, span_ns = self._channels[index], self._spans_ns.get(index)
            facts = [f"no epochs in {channel.holds()}"]
            if span_ns:
                first, last = map(describe, span_ns)
                facts = [f"{channel.given['gnss']} epochs from {first} to {last}"]
                facts += [f"{cause} {n}" for cause, n in channel.status()["errors"].items()]
            if late := self._gatherer.late[index]:
                facts.append(f"{late} came too late (gnss.max_wait_s)")
            yield f"  {name}: {', '.join(facts)}; at the end {state}"

    def _epochs(self, index: int, measurements: Iterable[Measurement]) -> Iterator[GnssEpoch]:
        try:
            for measurement in measurements:
                if isinstance(measurement, GnssEpoch):
                    t_ns = measurement.t_receiver_ns
                    self._spans_ns[index] = self._spans_ns.get(index, (t_ns,))[0], t_ns
                    for channel in self._channels:  # RTCM without ephemerides has no week.
                        channel.hint.t_ns = channel.hint.t_ns or t_ns
                    yield measurement
                else:
                    self.station.take(measurement, index)
        except InputError as error:
            raise InputError(_renamed(str(error), index)) from error

    def _process(self, instant: Instant) -> None:
        blocks = self.station.process(instant)
        for event in self.station.events():
            if event.severity is Severity.ERROR and not self._ground.is_live:
                raise InputError(f"{self._ground.path}: {event.message}")
            self._tell(event)
        if not blocks:
            return
        t_ns = max(int(epoch.t_receiver_ns) for epoch in instant if epoch)
        t_ns = z_count_time_ns(z_count_of(t_ns), t_ns) + to_ns(self._ground.settings.output.delay_s)
        records = [encode_record(block, t_ns) for block in blocks]
        for outlet in self._outlets:
            try:
                outlet(records)
            except SinkError as error:
                if not self._ground.is_live:
                    raise
                # A full disk must not end the broadcast.
                self._tell(Event(None, "output_failed", Severity.ERROR, str(error)))

    def _tell_of_port(self, index: int, event: Event) -> None:
        name = f"receiver {index + 1}"
        message = _renamed(event.message, index).replace("gnss port", f"{name}: port")
        self._tell(replace(event, message=message, details={"port": name}))


def _renamed(message: str, index: int) -> str:
    """Name this config's keys in place of a rig's."""
    for key in ("source", "baud", "format"):
        message = message.replace(f"gnss.{key}", f"receiver{index + 1}.{key}")
    return message
