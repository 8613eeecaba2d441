"""Where a run's measurements and truth come from. A worker keeps the last few in memory."""

import functools
import math
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from msgspec import structs

from drivers.samples import Samples, part
from fusion.earth.time import NS_PER_S, to_ns
from fusion.earth.wgs84 import to_llh
from fusion.errors import InputError
from fusion.measurements import Ephemerides, GnssEpoch, Klobuchar, Measurement
from fusion.numerics.arrays import Records
from fusion.settings import FilterSettings, IntegritySettings, Settings
from hil.analysis.comparison import Comparison, Options, compare
from hil.analysis.track import Track, unknown_rows
from hil.analysis.track_file import read_track
from hil.config import Rig
from hil.config.toml_file import ConfigFile, without_unset
from hil.in_memory import navigate
from hil.node.node import Node
from hil.node.weather import open_feed
from hil.replay import measurements
from hil.simulator.faults import Fault, Injector, kinds
from hil.simulator.flight import Flight, simulate
from hil.simulator.scenario import Scenario
from hil.sinks import Collector

Trust = tuple[tuple[str, tuple[float, ...]], ...]
Spoiled = tuple[Iterator[Measurement], Callable[[], list[Fault]]]
"""A stream with faults, and what tells afterwards which of them met no data."""
_READING = threading.Lock()


@dataclass(frozen=True, slots=True)
class Data:
    """Measurements without faults, and the instant that faults count from."""

    settings: Settings
    stream: list[Measurement]
    start_ns: int


@dataclass(frozen=True, slots=True)
class Simulated:
    """One seed of a scenario, whose own faults the run holds."""

    scenario: Scenario
    rig_overrides: tuple[str, ...]
    without: tuple[str, ...]
    as_replayed: bool = False
    """Give each broadcast after its epoch, as the flight's files do, so that a replay agrees."""

    @property
    def seed(self) -> int:
        return self.scenario.seed

    @property
    def files(self) -> list[str]:
        return self.scenario.files

    def load(self) -> Data:
        flight, stream = _flown(self.scenario)
        settings = flight.settings
        if self.rig_overrides or self.without:  # Checking every key costs a tenth of a short run.
            settings = overridden(settings, "the rig", self.rig_overrides, self.without)
        # The rig may have chosen another method, which needs the base's position.
        served = _varied(flight, corrections=settings.corrections).settings.corrections
        return Data(structs.replace(settings, corrections=served), stream, flight.start_ns)

    def with_faults(self, data: Data, faults: list[Fault], injector: Injector) -> Spoiled:
        """Put faults into the atmosphere and the stations too, and add the corrections."""
        keys = {"faults": tuple(faults), "corrections": data.settings.corrections}
        flight = _varied(_flown(self.scenario)[0], **keys)
        on_board: Iterable[Measurement] = data.stream
        if any(isinstance(fault, kinds.InAtmosphere) for fault in faults):
            flight = simulate(structs.replace(self.scenario, **keys))
            on_board = flight.on_board(faults=False)

        def idle() -> list[Fault]:
            aboard = [each for each in injector.idle() if not isinstance(each, kinds.OnReference)]
            return aboard + flight.idle_off_board()

        return flight.with_corrections(m for each in on_board for m in injector.push(each)), idle

    def navigate(self, settings: Settings, stream: Iterable[Measurement]) -> Collector:
        return navigate(settings, _epochs_first(stream) if self.as_replayed else stream)

    def errors(self, rows: Records) -> Comparison:
        return compare(rows, _flown(self.scenario)[0].truth)


@dataclass(frozen=True, slots=True)
class Recorded:
    """A window of a rig's files, with a reference file or a fixed position."""

    rig: Rig
    start_s: float
    duration_s: float | None
    reference: str | tuple[float, float, float]
    where: Trust
    options: Options
    seed: int = 0

    @property
    def files(self) -> list[str]:
        """The rig's own file is left out, since ``rig`` holds all that it says."""
        return self.rig.inputs[1:] + ([self.reference] if isinstance(self.reference, str) else [])

    def load(self) -> Data:
        neutral = structs.replace(
            self.rig.settings, integrity=IntegritySettings(), filter=FilterSettings()
        )
        with _READING:
            whole = _read(replace(self.rig, settings=neutral))
        epochs_ns = [each.t_receiver_ns for each in whole if isinstance(each, GnssEpoch)]
        if not epochs_ns:
            raise InputError(f"{self.rig.path}: gnss.source holds no epoch")
        first_ns = epochs_ns[0] + to_ns(self.start_s)
        end_ns = first_ns + to_ns(self.duration_s) if self.duration_s else math.inf
        if not any(first_ns <= t_ns < end_ns for t_ns in epochs_ns):
            length_s = (epochs_ns[-1] - epochs_ns[0]) / NS_PER_S
            raise InputError(
                f"{self.rig.path}: has no epoch in the window from start_s = {self.start_s:g}; "
                f"it is {length_s:.0f} s long"
            )
        stream = _window(whole, first_ns if self.start_s else -math.inf, end_ns)
        return Data(self.rig.settings, stream, first_ns)

    def with_faults(self, data: Data, faults: list[Fault], injector: Injector) -> Spoiled:
        return (m for each in data.stream for m in injector.push(each)), injector.idle

    def navigate(self, settings: Settings, stream: Iterable[Measurement]) -> Collector:
        out = Collector()
        node, feed = Node(self.rig, [out]), open_feed(self.rig)
        for measurement in stream:
            node.push(measurement)
            if feed:
                feed.tend(node)
        node.finish()
        return out

    def errors(self, rows: Records) -> Comparison:
        if isinstance(self.reference, str):
            return compare(rows, reference_track(self.reference, self.where), self.options)
        truth = unknown_rows(len(rows))
        truth["t_ns"], truth["llh"] = rows["t_ns"], to_llh(self.reference)
        return compare(rows, truth, self.options)


def overridden(
    settings: Settings, place: str | Path, overrides: Iterable[str], without: Iterable[str]
) -> Settings:
    """Apply ``--set`` overrides to settings that come from no file, and take sensors away."""
    tables = without_unset(msgspec.json.decode(msgspec.json.encode(settings)))
    changed = ConfigFile(place, overrides, tables).convert(Settings)
    return structs.replace(changed, **dict.fromkeys(without))


def forget() -> None:
    """Drop what was read, for the files may have changed since."""
    for cached in (_flown, _read, reference_track):
        cached.cache_clear()


@functools.lru_cache(maxsize=2)
def _flown(scenario: Scenario) -> tuple[Flight, list[Measurement]]:
    flight = simulate(scenario)
    return flight, list(flight.on_board())


def _epochs_first(stream: Iterable[Measurement]) -> Iterator[Measurement]:
    held: list[Measurement] = []
    for each in stream:
        if isinstance(each, Ephemerides | Klobuchar):
            held.append(each)
            continue
        yield each
        if isinstance(each, GnssEpoch):
            yield from held
            held.clear()


def _varied(flight: Flight, **keys: Any) -> Flight:
    return replace(flight, scenario=structs.replace(flight.scenario, **keys))


@functools.lru_cache(maxsize=2)
def reference_track(path: str, where: Trust) -> Track:
    return read_track(path, dict(where), words=False)


@functools.lru_cache(maxsize=2)
def _read(rig: Rig) -> list[Measurement]:
    return list(measurements(rig))


def _window(stream: list[Measurement], first_ns: float, end_ns: float) -> list[Measurement]:
    """Keep the epochs and samples of a span, and the broadcasts up to its end."""
    kept: list[Measurement] = []
    for each in stream:
        if isinstance(each, GnssEpoch):
            if each.t_receiver_ns >= end_ns:
                break
            if each.t_receiver_ns < first_ns:
                continue
        elif isinstance(each, Samples):
            inside = (each.t_ns >= first_ns) & (each.t_ns < end_ns)
            if not np.any(inside):
                continue
            each = each if np.all(inside) else part(each, inside)
        kept.append(each)
    return kept
