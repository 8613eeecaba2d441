"""Faults in the files of a replay, on a timeline that starts at the receiver's first epoch."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

from msgspec.structs import replace

from drivers.samples import SENSOR_OF, Samples
from fusion.earth.time import NS_PER_S, nearest_in_week
from fusion.errors import InputError
from fusion.measurements import Clock, GnssEpoch, Measurement
from fusion.solution import Event, Severity
from hil.config import Rig, Source, time_offsets_ns
from hil.inputs.channel import Channel, open_channels
from hil.simulator.faults import kinds
from hil.simulator.faults.cable import Burst, damage
from hil.simulator.faults.injector import Injector

_PIECE_BYTES = 256
"""How finely a file's bytes are dated."""


def idle_warning(number: int, fault: kinds.Fault) -> Event:
    message = (
        f"fault {number} ({fault.kind}) changed nothing: the recording does not have "
        f"its satellite, band, base or sensor from {fault.start_s:g} s after the first epoch"
    )
    return Event(None, "fault_idle", Severity.WARNING, message, {"fault": number})


def require_recordable(place: object, faults: Iterable[kinds.Fault]) -> None:
    """Refuse the faults that need each antenna's true path."""
    for number, fault in enumerate(faults, start=1):
        if isinstance(fault, kinds.InAtmosphere):
            raise InputError(
                f"{place}: fault {number} ({fault.kind}) cannot go into a recording; "
                "put it in a scenario, for `navfuse simulate`"
            )


class RecordedFaults:
    """Puts bad cables on a replay's channels, and the other faults into its measurements."""

    def __init__(self, rig: Rig, channels: dict[str, Channel], faults: Sequence[kinds.Fault]):
        require_recordable(rig.path, faults)
        self._rig, self._faults = rig, faults
        epochs = (
            m
            for m in open_channels(rig)[rig.sources[0].name].read_file()
            if isinstance(m, GnssEpoch)
        )
        self._start_ns = next((epoch.t_receiver_ns for epoch in epochs), 0)
        self._reached: list[kinds.Fault] = []
        self._injector = Injector([*faults, *self._sharing_a_cable()], self._start_ns)
        self._injector.offsets_ns = time_offsets_ns(rig.settings)
        for source in rig.sources:
            on_bytes = [f for f in faults if isinstance(f, kinds.ByteFault)]
            if on_bytes := [fault for fault in on_bytes if fault.port in source.sensors]:
                channels[source.name].cable = partial(self._damaged, source, on_bytes)

    def push(self, measurement: Measurement) -> list[Measurement]:
        """Give what becomes of one measurement."""
        return self._injector.push(measurement)

    def warnings(self) -> Iterator[Event]:
        """Name each fault that met no data, or the run would pass for one that survived it."""
        idle = self._injector.idle()
        for number, fault in enumerate(self._faults, start=1):
            if fault not in self._reached if isinstance(fault, kinds.ByteFault) else fault in idle:
                yield idle_warning(number, fault)

    def _sharing_a_cable(self) -> Iterator[kinds.Unplugged]:
        for source in self._rig.sources:
            for fault in self._faults:
                if isinstance(fault, kinds.Unplugged) and fault.port in source.sensors:
                    yield from (replace(fault, port=s) for s in source.sensors if s != fault.port)

    def _damaged(
        self, source: Source, faults: Sequence[kinds.Fault], chunks: Iterable[bytes]
    ) -> Iterator[bytes]:
        on_one_port = [replace(fault, port="gnss") for fault in faults]
        for _, _, data in damage(self._dated(source, faults, chunks), on_one_port, self._start_ns):
            yield data

    def _dated(
        self, source: Source, faults: Sequence[kinds.Fault], chunks: Iterable[bytes]
    ) -> Iterator[Burst]:
        """Date bytes by the measurement that they complete in a second, undamaged reading."""
        clean = open_channels(self._rig)[source.name]
        end_s = max(fault.end_s for fault in faults)
        held, t_ns, is_past = bytearray(), 0, False
        for chunk in chunks:
            if is_past:
                yield t_ns, "gnss", bytes(held) + chunk
                held.clear()
                continue
            for start in range(0, len(chunk), _PIECE_BYTES):
                held += (piece := chunk[start : start + _PIECE_BYTES])
                if stamps_ns := [t for m in clean.feed(piece) if (t := self._stamp_ns(m))]:
                    # The first burst is spared: it holds a header that is never sent again.
                    yield (stamps_ns[0] if t_ns else 0), "gnss", bytes(held)
                    held.clear()
                    t_ns = stamps_ns[0]
                    t_s = (t_ns - self._start_ns) / NS_PER_S
                    self._reached += [f for f in faults if f.covers(t_s) and f not in self._reached]
                    is_past = end_s <= t_s < end_s + 60  # Later than that may be one wild stamp.
        yield t_ns, "gnss", bytes(held)

    def _stamp_ns(self, measurement: Measurement) -> int | None:
        if isinstance(measurement, GnssEpoch):
            return measurement.t_receiver_ns
        if not isinstance(measurement, Samples):
            return None
        t_ns = int(measurement.t_ns[0])
        if measurement.clock is Clock.TIME_OF_WEEK:
            t_ns = nearest_in_week(t_ns, self._start_ns)
        return t_ns + self._injector.offsets_ns[SENSOR_OF[type(measurement)]]
