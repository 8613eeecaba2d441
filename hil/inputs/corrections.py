"""A rig's corrections on their way to the navigator."""

from collections import deque
from collections.abc import Iterator

from drivers.ports import READ_BYTES
from fusion.augmentation.base import SAME_EPOCH_NS
from fusion.errors import InputError
from fusion.measurements import BaseEpoch, GbasBlock, Measurement, SbasFrame, Station
from fusion.solution import Event, Severity
from hil.config import CORRECTIONS, Rig
from hil.inputs.channel import Channel, Correction
from hil.inputs.merge import ReadAhead, Span

_KINDS: dict[str, tuple[type, str]] = {
    "sbas": (SbasFrame, "SBAS frames"),
    "gbas": (GbasBlock, "GBAS blocks"),
}
_OF_A_BASE = BaseEpoch, "observations"


def is_for_the_service(measurement: Measurement, rig: Rig, channels: dict[str, Channel]) -> bool:
    """Tell whether something from the rover's receiver may go on to the navigator.

    Its station would pass for the base, and its SBAS frames give way to those of a source.
    """
    method = rig.settings.corrections.method
    if isinstance(measurement, SbasFrame) and method == "sbas" and CORRECTIONS in channels:
        return not channels[CORRECTIONS].given["sbas"]
    return method == "none" or not isinstance(measurement, Station)


def header_warning(rig: Rig, channel: Channel | None) -> list[Event]:
    """Tell that the position of a base is a RINEX header's, if it is."""
    settings = rig.settings.corrections
    uses_it = settings.method in ("dgnss", "rtk") and not any(settings.base_position_ecef_m)
    if not (uses_it and channel and channel.format_name == "rinex"):
        return []
    message = (
        "the base's position is that of its RINEX header, which may be metres off, and the "
        "solution with it; give a surveyed one in corrections.base_position_ecef_m"
    )
    return [Event(None, "base_position", Severity.WARNING, message)]


def _stamp_ns(measurement: Measurement) -> int | None:
    if isinstance(measurement, BaseEpoch):
        return measurement.epoch.t_receiver_ns
    return measurement.t_ns if isinstance(measurement, Correction) else None


class CorrectionsFile:
    """Gives a file's corrections as the rover's time reaches them, and what lies between."""

    def __init__(self, rig: Rig, channel: Channel, read_bytes: int = READ_BYTES) -> None:
        self._channel, self._method = channel, rig.settings.corrections.method
        kind, self._title = _KINDS.get(self._method, _OF_A_BASE)
        self._early_ns = SAME_EPOCH_NS if kind is BaseEpoch else 0
        stream = channel.read_file(read_bytes)
        wanted = (m for m in stream if isinstance(m, kind) or not isinstance(m, Correction))
        self._stream = ReadAhead(wanted, _stamp_ns)
        self._flight: Span | None = None

    def until(self, rover_ns: int) -> Iterator[Measurement]:
        """Give all that goes before the rover's epoch of this time."""
        if self._flight is None:
            self._flight = Span(rover_ns, rover_ns)
            self._start(rover_ns)
        self._flight.last_ns = max(self._flight.last_ns, rover_ns)
        return (each for each, _ in self._stream.until(rover_ns + self._early_ns))

    def warnings(self) -> list[Event]:
        """Tell, after the last epoch, if the file is of another time or has nothing to give."""
        flight, address, span = self._flight, self._channel.address, self._stream.span
        if flight is None or (span and span.last_ns >= flight.first_ns):
            return []
        deque(self._stream.until(), maxlen=0)
        message = f"{self._nothing()}: only the receiver's own were used"
        if span := self._stream.span:
            message = (
                f"the corrections do not overlap the flight in time: {address} spans "
                f"{span}, and the receiver's epochs span {flight}"
            )
        return [Event(None, "corrections_unused", Severity.WARNING, message)]

    def _start(self, rover_ns: int) -> None:
        self._channel.hint.t_ns = rover_ns
        self._stream.fill()
        if not self._stream.stamps_ns and self._method != "sbas":
            raise InputError(f'{self._nothing()}, which corrections.method "{self._method}" needs')

    def _nothing(self) -> str:
        return f"{self._channel.address}: holds no {self._title} ({self._channel.holds()})"


def open_corrections(
    rig: Rig, channels: dict[str, Channel], read_bytes: int = READ_BYTES
) -> CorrectionsFile | None:
    """Give the rig's corrections, if they are in a file."""
    is_file = rig.corrections and not rig.corrections.is_port
    return CorrectionsFile(rig, channels[CORRECTIONS], read_bytes) if is_file else None
