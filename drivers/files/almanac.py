"""Almanacs in the YUMA and SEM formats (ICD-GPS-240)."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from drivers.text import LineSplitter, decode
from fusion.earth.time import WEEK_NS, WEEK_S, from_week
from fusion.errors import InputError
from fusion.gnss.signals import SYSTEM_STRIDE, System, satellite, satellite_name
from fusion.measurements import EPHEMERIS_DTYPE, NavMessage
from fusion.numerics.arrays import Records

_ROLLOVER_NS = 1024 * WEEK_NS
# How each line of a YUMA record starts, in lower case and with its letters and digits alone.
_YUMA = {
    "id": "id",
    "health": "health",
    "eccentricity": "eccentricity",
    "timeofapplicability": "toa_s",
    "orbitalinclination": "i0_rad",
    "rateofrightascen": "omega_dot_radps",
    "sqrta": "sqrt_a",
    "rightascen": "omega0_rad",  # labelled "at Week" or "at TOA", it is that of the week's start
    "argumentofperigee": "perigee_rad",
    "meananom": "m0_rad",
    "af0": "af0_s",
    "af1": "af1_sps",
    "week": "week",
}
_SEM = (
    "id", "svn", "ura", "eccentricity", "i0_rad", "omega_dot_radps", "sqrt_a",
    "omega0_rad", "perigee_rad", "m0_rad", "af0_s", "af1_sps", "health", "configuration",
)  # fmt: skip
_SEM_INCLINATION_RAD = 0.3 * math.pi  # SEM gives the offset from it
_WHOLE = ("id", "svn", "ura", "health", "configuration", "week")
_YUMA_START = re.compile(r"(?im)^\s*ID\s*:")
_SEM_START = re.compile(r"\s*\d+\b[^\n]*\n\s*\d+[ \t]+\d+(\.\d*)?[ \t]*\n")


class _Fleet(NamedTuple):
    sqrt_a: tuple[float, float]
    first_id: int
    """Where all IDs are this or more, they count from it: QZSS's PRNs, and Stanford's MAAST."""


_FLEETS = {
    System.GPS: _Fleet((5100, 5200), 1),
    System.GLONASS: _Fleet((5000, 5100), 38),
    System.GALILEO: _Fleet((5200, 5600), 75),
    System.BEIDOU: _Fleet((5200, 6650), 1),
    System.QZSS: _Fleet((6350, 6650), 193),
}
_LARGEST = {"eccentricity": 0.25, "toa_s": WEEK_S, "i0_rad": math.pi, "omega_dot_radps": 1e-6}


class _Entry(NamedTuple):
    line: int
    values: dict[str, float]


def as_text(data: bytes) -> str:
    """Decode a file however it was saved; every line ends in LF."""
    lines = LineSplitter(Counter())
    return decode(lines.feed(data) + lines.finish())


def is_almanac(text: str) -> bool:
    return bool(_YUMA_START.search(text) or _SEM_START.match(text))


def read_almanac(text: str, name: str, system: System) -> Records:
    """Give an ``EPHEMERIS_DTYPE`` record for each satellite, in the week as it is written.

    Neither format names its system. ``near_date`` resolves the week's rollover.
    """
    if not is_almanac(text):
        raise InputError(f"{name}: is neither a YUMA nor a SEM almanac")
    entries = list(_yuma(text, name) if _YUMA_START.search(text) else _sem(text, name))
    first_id = _FLEETS[system].first_id
    offset = first_id - 1 if all(entry.values["id"] >= first_id for entry in entries) else 0
    records = np.zeros(len(entries), EPHEMERIS_DTYPE)
    records["message"] = NavMessage.LNAV
    for row, (line, values) in enumerate(entries):
        place, number = f"{name}, line {line}", int(values["id"]) - offset
        if values["health"] == 0:
            _check_orbit(values, system, place)
        if not 0 < number < SYSTEM_STRIDE:
            raise InputError(f"{place}: ID {values['id']:g} is no satellite of {system.name}")
        sat = satellite(system, number)
        if sat in records["sat"][:row]:
            raise InputError(f"{place}: {satellite_name(sat)} is there twice; give one almanac")
        for key in values.keys() & set(EPHEMERIS_DTYPE.names or ()):
            records[key][row] = values[key]
        # The bits mean something else here than in an ephemeris, so any of them rules out all.
        records["sat"][row], records["health"][row] = sat, -1 if values["health"] else 0
        records["toe_ns"][row] = from_week(int(values["week"]), values["toa_s"] % WEEK_S)
    records["toc_ns"] = records["toe_ns"]
    return records


def near_date(records: Records, t_ns: int) -> Records:
    """Move an almanac by whole rollovers of 1024 weeks, to lie nearest to ``t_ns``."""
    moved = records.copy()
    rollovers = (t_ns - records["toe_ns"] + _ROLLOVER_NS // 2) // _ROLLOVER_NS
    moved["toe_ns"] = moved["toc_ns"] = records["toe_ns"] + rollovers * _ROLLOVER_NS
    return moved


def _yuma(text: str, name: str) -> Iterator[_Entry]:
    entries: list[_Entry] = []
    for line, content in enumerate(text.split("\n"), start=1):
        label, colon, value = content.partition(":")
        label = re.sub(r"[^a-z0-9]", "", label.lower())
        key = next((key for start, key in _YUMA.items() if label.startswith(start)), None)
        if not colon or key is None:
            continue
        if key == "id":
            entries.append(_Entry(line, {}))
        if not entries or key in entries[-1].values:
            raise InputError(f"{name}, line {line}: this record has no line 'ID:' before it")
        entries[-1].values[key] = _number(value.strip(), key, f"{name}, line {line}")
    for entry in entries:
        if missing := [key for key in _YUMA.values() if key not in entry.values]:
            raise InputError(
                f"{name}, line {entry.line}: the record lacks {', '.join(missing)}; "
                "the file is cut short or damaged, so fetch it again"
            )
        yield entry


def _sem(text: str, name: str) -> Iterator[_Entry]:
    lines = [(n, line.split()) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    (first, title), (second, (week, toa)) = lines[:2]
    count = int(_number(title[0], "id", f"{name}, line {first}"))
    epoch = {"week": _number(week, "week", f"{name}, line {second}"), "toa_s": float(toa)}
    words = [(line, word) for line, some in lines[2:] for word in some]
    if len(words) != count * len(_SEM) or count == 0:
        raise InputError(
            f"{name}: line {first} announces {count} satellites, but there are values for "
            f"{len(words) / len(_SEM):.3g}; the file is cut short or damaged, so fetch it again"
        )
    for start in range(0, len(words), len(_SEM)):
        values = {
            key: _number(word, key, f"{name}, line {line}") * (math.pi if "_rad" in key else 1.0)
            for key, (line, word) in zip(_SEM, words[start:], strict=False)
        }
        values["i0_rad"] += _SEM_INCLINATION_RAD
        yield _Entry(words[start][0], values | epoch)


def _number(word: str, key: str, place: str) -> float:
    try:
        value = float(word.upper().replace("D", "E"))
    except ValueError:
        value = math.nan
    if key in _WHOLE and not (value.is_integer() and 0 <= value < 10_000):
        raise InputError(f"{place}: {word!r} should be a whole number from 0 to 9999")
    if not math.isfinite(value):
        raise InputError(f"{place}: {word!r} should be a number, with a point for its decimals")
    return value


def _check_orbit(values: dict[str, float], system: System, place: str) -> None:
    least, most = _FLEETS[system].sqrt_a
    if not least <= values["sqrt_a"] <= most:
        raise InputError(
            f"{place}: the root of the semi-major axis is {values['sqrt_a']:g}, and in "
            f"{system.name} it is {least} to {most}; is this another system's almanac?"
        )
    for key, largest in _LARGEST.items():
        if not (-largest if key == "omega_dot_radps" else 0.0) <= values[key] <= largest:
            raise InputError(f"{place}: no navigation satellite has {key} {values[key]:g}")
