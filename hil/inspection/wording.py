"""An inspection as text."""

import shutil
import textwrap
from collections.abc import Iterator
from typing import Any

from drivers.samples import IMU_FIRST
from fusion.sensors import SENSORS
from hil.plain_text import harmless

_LABEL_WIDTH = 15
_SERIES = {"epochs": "Epochs", **{name: SENSORS[name].title for name in IMU_FIRST}}


def as_text(report: dict[str, Any]) -> str:
    lines = []
    for stream in report["streams"]:
        rows = _stream_rows(stream, report["listened_s"])
        lines += [stream["source"], *(_row(f"  {label}", text) for label, text in rows), ""]
    for label, key in (("Damage", "flaws"), ("Missing", "missing"), ("Advice", "advice")):
        lines += [_row(label, text) for text in report[key]]
    if not report["missing"]:
        lines.append("It has the ranges and ephemerides that a position needs.")
    return harmless("\n".join(lines))


def counts(by_name: dict[str, int]) -> str:
    return ", ".join(f"{name} {count:,}" for name, count in by_name.items())


def _row(label: str, text: str) -> str:
    width = max(shutil.get_terminal_size((120, 0)).columns, 40)
    first, rest = f"{label:{_LABEL_WIDTH}}", " " * _LABEL_WIDTH
    return textwrap.fill(
        text, width, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False
    )


def _stream_rows(stream: dict[str, Any], listened_s: float | None) -> Iterator[tuple[str, str]]:
    load = f" in {listened_s:.1f} s" if listened_s else ""
    yield "Format", f"{stream['format']}, {stream['bytes']:,} bytes{load}"
    if stream["undescribed_columns"]:
        yield "Columns", ", ".join(stream["undescribed_columns"])
    for key, label in _SERIES.items():
        if stream[key]:
            yield label, _series(stream[key])
    for index, (system, seen) in enumerate(stream["signals"].items()):
        text = f"{system}: {_satellites(seen)} on {' '.join(seen['observations'])}"
        yield "" if index else "Signals", text
    for index, (system, held) in enumerate(stream["ephemerides"].items()):
        span = f"{held['first'][:16]} to {held['last'][:16]}"
        text = f"{system}: {_satellites(held)}, {counts(held['messages'])}, {span}"
        yield "" if index else "Ephemerides", text
    if position := stream["station_ecef_m"]:
        yield "Station", ", ".join(f"{axis_m:.4f}" for axis_m in position) + " m ECEF"
    for label, key in (("Also", "other_records"), ("Counted", "counters")):
        if stream[key]:
            yield label, counts(stream[key])
    yield "Errors", counts(stream["errors"]) or "none"


def _satellites(entry: dict[str, Any]) -> str:
    count = len(entry["satellites"])
    return f"{count} satellite{'' if count == 1 else 's'}"


def _series(series: dict[str, Any]) -> str:
    text = f"{series['count']:,}" + (f" at {series['rate_hz']:.4g} Hz" if series["rate_hz"] else "")
    if series["clock"] == "none":
        return f"{text}, without stamps"
    ends = f"{series['first']} to {series['last']}"
    span = {
        "gps": f"{ends} GPS time",
        "time_of_week": f"{ends} s of the GPS week",
        "counter": "by the sensor's own counter",
    }[series["clock"]]
    faults = counts({k.replace("_", " "): series[k] for k in ("gaps", "steps_back") if series[k]})
    return f"{text} for {series['span_s']:,.1f} s, {span}" + (f"; {faults}" if faults else "")
