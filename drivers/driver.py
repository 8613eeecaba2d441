"""What every driver is."""

from collections import Counter
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from drivers.framing import Framer, Scan
from drivers.text import LineSplitter
from fusion.measurements import Measurement


class Driver(Protocol):
    """Turns one byte stream into measurements. It owns no port, thread or clock.

    How the bytes are cut into chunks changes neither the samples nor their order, only how many
    share a record. Damage is counted and skipped. ``InputError`` is for a stream that cannot be
    read as configured; its message starts with the source's name.
    """

    counters: Counter[str]
    """What was decoded or passed over, by name."""
    errors: Counter[str]
    """What was damaged and dropped, by cause."""

    def feed(self, data: bytes) -> list[Measurement]:
        """Take the next bytes and give the measurements that they complete."""
        ...

    def finish(self) -> list[Measurement]:
        """Give what the end of the stream completes."""
        ...


@dataclass(slots=True)
class DateHint:
    """What a rig knows of the date, for a stream that states only the time of week."""

    t_ns: int | None = None
    """Within three days of the stream. A navigation file may fill it in later."""
    is_live: bool = False


@runtime_checkable
class Undated(Protocol):
    """A driver whose stream may not say which week it is."""

    def use_hint(self, hint: DateHint) -> None: ...


class FrameDriver:
    """A `Driver` for a subclass that decodes the frames that ``scan`` finds."""

    def __init__(self, name: str, scan: Scan) -> None:
        self.name, self._framer = name, Framer(scan)
        self.counters, self.errors = self._framer.counters, self._framer.errors

    def feed(self, data: bytes) -> list[Measurement]:
        return self._decode(self._framer.feed(data))

    def finish(self) -> list[Measurement]:
        return self._decode(self._framer.finish())

    def _decode(self, frames: list[bytes]) -> list[Measurement]:
        raise NotImplementedError


class LineDriver:
    """A `Driver` for a subclass that reads runs of whole lines."""

    def __init__(self, name: str, splitter: type[LineSplitter] = LineSplitter) -> None:
        self.counters, self.errors = Counter[str](), Counter[str]()
        self._name, self._lines = name, splitter(self.errors)

    def feed(self, data: bytes) -> list[Measurement]:
        return self._read(self._lines.feed(data))

    def finish(self) -> list[Measurement]:
        return self._read(self._lines.finish())

    def _read(self, lines: bytes) -> list[Measurement]:
        raise NotImplementedError
