"""Where the node's outputs go."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, runtime_checkable

import numpy as np

from fusion.errors import InputError
from fusion.numerics.arrays import Records
from fusion.settings import Settings
from fusion.solution import SOLUTION_DTYPE, Event, IntegrityReport, Output, Solutions

if TYPE_CHECKING:
    from fusion.output.smoothing import Smoothing


@dataclass(frozen=True, slots=True)
class Status:
    """The node's state, given once a second of wall time and once more at the end."""

    fields: dict[str, Any]


Published: TypeAlias = Output | Status


class SinkError(InputError):
    """A sink can take no more. The node reports it as an error event; a live node carries on."""


class Sink(Protocol):
    """Takes everything that the node gives, in order. Whoever opens a sink closes it."""

    def write(self, output: Published) -> None: ...


@runtime_checkable
class Follower(Protocol):
    """A sink that also wants the rig's settings, and a way to ask the navigator's status."""

    def follow(
        self, settings: Settings, navigator_status: Callable[[], dict[str, Any]]
    ) -> None: ...


@runtime_checkable
class UtcSink(Protocol):
    """A sink that writes UTC, and so wants the leap seconds that the inputs give."""

    def set_leap_seconds(self, gps_minus_utc_s: int) -> None: ...


def smoothing_of(sinks: Iterable[Sink]) -> "Smoothing | None":
    """Find the sink that smooths, and give where it wants the navigator to keep its run."""
    return next(filter(None, (getattr(sink, "smoothing", None) for sink in sinks)), None)


class Collector:
    """A sink that keeps a whole run in memory, for tests and analysis."""

    def __init__(self) -> None:
        self.solutions: list[Solutions] = []
        self.reports: list[IntegrityReport] = []
        self.events: list[Event] = []
        self.status: dict[str, Any] = {}

    def write(self, output: Published) -> None:
        match output:
            case Solutions():
                self.solutions.append(output)
            case IntegrityReport():
                self.reports.append(output)
            case Event():
                self.events.append(output)
            case Status():
                self.status = output.fields

    @property
    def rows(self) -> Records:
        """Every row so far, as ``SOLUTION_DTYPE``."""
        return join_rows(self.solutions)


def join_rows(runs: list[Solutions]) -> Records:
    """Join runs through their bytes: NumPy compares structured dtypes field by field."""
    return np.frombuffer(bytearray().join(run.rows.tobytes() for run in runs), SOLUTION_DTYPE)
