"""The flights, each as thinned tables of text. They use the public API and the command alone."""

import csv
import functools
import math
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from msgspec.structs import replace

from fusion.earth.time import to_week
from fusion.measurements import BaroSamples, ImuSamples
from fusion.settings import FlagSettings
from fusion.solution import Use
from hil.config import load_rig
from hil.in_memory import navigate
from hil.outputs.csv_file import CsvFile
from hil.replay import replay
from hil.simulator.flight import simulate
from hil.simulator.scenario import load_scenario
from hil.sinks import Collector

SCENARIOS = Path(__file__).with_name("scenarios")
STATE = (
    "mode",
    "integrity",
    "reason",
    "satellites",
    "corrections",
    "excluded",
    "service",
    "detected",
)
KEPT_ROWS, KEPT_EPOCHS = 60, 30


def plain():
    """From the sensors' files through the node."""
    kept = Collector()
    replay(load_rig(_plain_rig()), [kept])
    return _tables(kept)


def smoothed():
    out = _plain_rig().with_name("smoothed.csv")
    _navfuse("replay", _plain_rig(), "--smooth", "--out", out)
    return {"rows": _thinned(read_table(out), KEPT_ROWS)}


def gnss_only():
    """The faulty flight without its IMU and barometer."""
    flight = _flight("faulty")
    stream = (m for m in flight.measurements() if not isinstance(m, ImuSamples | BaroSamples))
    settings = replace(flight.settings, imu=None, baro=None, flags=FlagSettings())
    return _tables(navigate(settings, stream))


def in_memory(name):
    flight = _flight(name)
    return _tables(navigate(replace(flight.settings, flags=FlagSettings()), flight.measurements()))


FLIGHTS = {
    "plain": plain,
    "faulty": functools.partial(in_memory, "faulty"),
    "gnss_only": gnss_only,
    "rtk": functools.partial(in_memory, "rtk"),
    "gbas": functools.partial(in_memory, "gbas"),
    "smoothed": smoothed,
}


def read_table(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def _navfuse(*arguments):
    command = [sys.executable, "-m", "hil.cli", *arguments]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@functools.cache
def _folder():
    return TemporaryDirectory()


@functools.cache
def _plain_rig():
    _navfuse("simulate", SCENARIOS / "plain.toml", "--out", _folder().name)
    return Path(_folder().name, "replay.toml")


@functools.cache
def _flight(name):
    return simulate(load_scenario(SCENARIOS / f"{name}.toml"))


def _tables(kept):
    path = Path(_folder().name, "solution.csv")
    with CsvFile(path) as file:
        for solutions in kept.solutions:
            file.write(solutions)
    # Sorted, since an event's time is behaviour and its place among the outputs is not.
    events = sorted(map(_event, kept.events), key=lambda row: tuple(row.values()))
    return {
        "rows": _thinned(read_table(path), KEPT_ROWS),
        "epochs": _thinned([_epoch(report) for report in kept.reports], KEPT_EPOCHS),
        "events": events,
    }


def _thinned(table, count):
    """Keep about ``count`` evenly spaced rows, the last, and each that changes the state."""
    states = [[row.get(name) for name in STATE] for row in table]
    # An odd step, so that rows fall at every phase of an epoch.
    step = len(table) // count | 1
    return [
        {"number": str(index), **row}
        for index, row in enumerate(table)
        if index % step == 0 or index == len(table) - 1 or states[index] != states[index - 1]
    ]


def _epoch(report):
    service = report.service
    return {
        "gps_tow_s": _time(report.t_ns),
        **_position("", report.snapshot_llh),
        **_numbers("", report, "hpl_m", "vpl_m", "emt_m", "sigma_accuracy_m"),
        **_numbers("", report, "test_ratio", "inertial_test_ratio"),
        "detected": "yes" if report.test_ratio > 1 or report.inertial_test_ratio > 1 else "",
        "fault_modes": str(report.fault_modes),
        "inertial_modes": str(report.inertial_modes),
        "integrity": report.integrity.name.lower(),
        "reason": report.reason.name.lower(),
        "satellites": str((report.satellites["use"] == Use.USED).sum()),
        "excluded": " ".join(report.excluded),
        "service": service.state if service else "",
        **_position("service_", service.llh if service else [math.nan] * 3),
        **_numbers("service_", service, "hpl_m", "vpl_m"),
    }


def _event(event):
    words = (f"{key}={value}" for key, value in event.details.items() if isinstance(value, str))
    return {
        "gps_tow_s": _time(event.t_ns),
        "kind": event.kind,
        "severity": event.severity.value,
        "details": " ".join(sorted(words)),
    }


def _time(t_ns):
    return "" if t_ns is None else _text(to_week(t_ns)[1], 6)


def _position(prefix, llh):
    return {
        f"{prefix}lat_deg": _text(math.degrees(llh[0]), 10),
        f"{prefix}lon_deg": _text(math.degrees(llh[1]), 10),
        f"{prefix}height_m": _text(llh[2], 4),
    }


def _numbers(prefix, report, *names):
    return {prefix + name: _text(getattr(report, name), 4) if report else "" for name in names}


def _text(value, decimals):
    return "" if math.isnan(value) else f"{value:.{decimals}f}"
