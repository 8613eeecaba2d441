"""Faults in the replay of a recording, on a timeline that starts at the receiver's first epoch."""

from collections.abc import Iterable, Iterator, Sequence

from fusion.earth.time import NS_PER_S
from fusion.measurements import GnssEpoch, Measurement
from fusion.solution import Event
from hil.config import Rig, time_offsets_ns
from hil.simulator.faults import kinds
from hil.simulator.faults.cable import damage
from hil.simulator.faults.injector import Injector
from hil.simulator.faults.recorded import idle_warning


class PlaybackFaults:
    """``intercept`` takes measurements through the faults; ``cable`` does the same to bytes."""

    def __init__(self, rig: Rig, faults: Sequence[kinds.Fault]) -> None:
        self._faults = faults
        self._injector = Injector([f for f in faults if not isinstance(f, kinds.OnPort)])
        self._injector.offsets_ns = time_offsets_ns(rig.settings)
        on_ports = [f for f in faults if isinstance(f, kinds.OnPort)]
        self._on_cable = {
            source.name: [f for f in on_ports if f.port in source.sensors] for source in rig.sources
        }
        self._unmet: list[kinds.Fault] = [f for f in faults if isinstance(f, kinds.OnPort)]
        self._arrival_ns = 0
        self._first_epoch_ns: int | None = None

    def cable(self, name: str, data: bytes, arrival_ns: int) -> bytes:
        """Give what is left of the bytes that the source ``name`` sent."""
        self._arrival_ns = arrival_ns
        if self._first_epoch_ns is None:
            return data
        since_ns = arrival_ns - self._first_epoch_ns
        for fault in self._on_cable.get(name, ()):
            if fault.covers(since_ns / NS_PER_S):
                self._unmet = [other for other in self._unmet if other is not fault]
                left = damage([(since_ns, fault.port, data)], [fault], 0, seed=abs(since_ns))
                data = b"".join(burst[2] for burst in left)
        return data

    def intercept(self, measurement: Measurement) -> Iterable[Measurement]:
        if self._first_epoch_ns is None and isinstance(measurement, GnssEpoch):
            self._first_epoch_ns = self._arrival_ns
        return self._injector.push(measurement)

    def warnings(self) -> Iterator[Event]:
        """Name each fault that met no data."""
        idle = [*self._injector.idle(), *self._unmet]
        for number, fault in enumerate(self._faults, start=1):
            if fault in idle:
                yield idle_warning(number, fault)
