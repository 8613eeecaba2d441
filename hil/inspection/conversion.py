"""A subject's measurements as RINEX 3.04 and CSV files."""

import os
import re
import shutil
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TextIO

from drivers.files.rinex_nav_writer import RinexNavWriter
from drivers.files.rinex_obs_writer import RinexObsWriter
from drivers.samples import SENSOR_OF, Samples
from fusion.errors import InputError
from fusion.measurements import Ephemerides, GnssEpoch, Klobuchar, LeapSeconds, Measurement, Station
from fusion.sensors import SENSORS
from hil.config import CORRECTIONS
from hil.inspection.sample_csv import SampleCsv
from hil.inspection.subject import Subject
from hil.outputs.staged_file import writing_into

UNTIMED = "_untimed.csv"


class _Bodies:
    """Each file's records wait on disk, because its header depends on all of them."""

    def __init__(self, scratch: Path, stack: ExitStack, marker: str) -> None:
        self.files: dict[str, TextIO] = {}
        self.counts: Counter[str] = Counter()
        self._scratch, self._stack = scratch, stack
        self._obs, self._nav = RinexObsWriter(), RinexNavWriter()
        self._tables = {sensor: SampleCsv(sensor) for sensor in SENSORS}
        self.headers = {".obs": lambda: self._obs.header(marker), ".nav": self._nav.header}
        for sensor, table in self._tables.items():
            self.headers[f"_{sensor}.csv"] = table.header
            self.headers[f"_{sensor}{UNTIMED}"] = table.untimed_header

    def add(self, measurement: Measurement) -> None:
        match measurement:
            case GnssEpoch() if len(measurement.observations):
                self._write(".obs", self._obs.record(measurement), 1)
            case Ephemerides():
                text = self._nav.records(measurement)
                self._write(".nav", text, len(self._nav.written) - self.counts[".nav"])
            case Klobuchar():
                self._nav.klobuchar = measurement
            case LeapSeconds():
                self._nav.leap_seconds = measurement
            case Station():
                self._obs.station = measurement
            case _ if isinstance(measurement, Samples):
                sensor = SENSOR_OF[type(measurement)]
                timed, untimed = self._tables[sensor].rows(measurement)
                self._write(f"_{sensor}.csv", timed, timed.count("\n"))
                self._write(f"_{sensor}{UNTIMED}", untimed, untimed.count("\n"))

    def _write(self, ending: str, text: str, count: int) -> None:
        if not text:
            return
        if ending not in self.files:
            body = (self._scratch / f"body{ending}").open("w+", encoding="ascii")
            self.files[ending] = self._stack.enter_context(body)
        self.files[ending].write(text)
        self.counts[ending] += count


def convert(
    subject: Subject, folder: Path, tick: Callable[[], None] = lambda: None
) -> dict[Path, int]:
    """Give each file written, with its number of records. An error leaves older files alone."""
    stem = _stem(subject.address)
    stream = iter(subject)
    with writing_into(folder), ExitStack() as stack:
        scratch = Path(stack.enter_context(TemporaryDirectory(".partial", ".", folder)))
        bodies = _Bodies(scratch, stack, re.sub("[^ -~]", "_", stem))
        for name, measurement in stream:
            if not (name == CORRECTIONS and isinstance(measurement, Station)):
                bodies.add(measurement)
            tick()
        paths = {ending: folder / f"{stem}{ending}" for ending in sorted(bodies.files)}
        for ending, path in paths.items():
            if path.exists() and any(map(path.samefile, filter(os.path.exists, subject.inputs))):
                raise InputError(f"{path}: is an input; give --out another folder")
            with (scratch / ending).open("w", encoding="ascii") as whole:
                whole.write(bodies.headers[ending]())
                bodies.files[ending].seek(0)
                shutil.copyfileobj(bodies.files[ending], whole)
        for ending, path in paths.items():
            (scratch / ending).replace(path)
    if not paths:
        raise InputError(
            f"{subject.address}: gave no ranges, ephemerides, IMU samples or pressures; "
            "`navfuse inspect` says what it holds"
        )
    return {path: bodies.counts[ending] for ending, path in paths.items()}


def _stem(address: str) -> str:
    path = Path(address)
    return Path(path.stem).stem if path.suffix.lower() in (".gz", ".z") else path.stem
