"""The ``[constellations]`` of a prediction: built-in ones, almanacs and navigation files."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drivers.detect import DetectingDriver, Role
from drivers.files.almanac import as_text, is_almanac, near_date, read_almanac
from drivers.ports import FileReader
from fusion.earth.time import DAY_S, NS_PER_S, WEEK_NS, describe, to_ns
from fusion.errors import InputError
from fusion.gnss.ephemeris_store import EphemerisStore
from fusion.gnss.nominal import ALMANAC_SYSTEMS, REFERENCE_NS, nominal_almanac
from fusion.gnss.signals import SYSTEM_STRIDE, System, satellite_name
from fusion.measurements import Ephemerides, NavMessage
from fusion.numerics.arrays import Records
from fusion.prediction.constellation import STATE_VECTOR_REACH_NS, Constellation
from fusion.settings import Positive, Section, SystemName
from hil.config.toml_file import ConfigFile
from hil.inputs.channel import Channel

_DAY_NS = DAY_S * NS_PER_S
_DEFAULT = {"gps": "gps24", "galileo": "galileo24"}
_SYSTEMS = ("gps", "galileo", "glonass", "beidou", "qzss")
_NONE = "none"
_LARGEST_ALMANAC_BYTES = 1 << 20


class ConstellationSettings(Section, frozen=True, kw_only=True):
    """``[constellations]``: for each system a built-in name, a file or ``"none"``.

    With no system given, they are ``gps24`` and ``galileo24``.
    """

    gps: str | None = None
    galileo: str | None = None
    glonass: str | None = None
    beidou: str | None = None
    qzss: str | None = None
    without: tuple[str, ...] = ()
    stale_days: Positive = 14.0


@dataclass(frozen=True, slots=True)
class LoadedConstellation:
    constellation: Constellation
    start_ns: int
    """As asked for, or else a time that suits the sources."""
    sources: dict[str, str]
    """What each system came from, as the config names it."""
    warnings: tuple[str, ...]


class _Source(NamedTuple):
    name: str
    kind: str
    """``built-in``, ``almanac`` or ``navigation file``."""
    records: Records


def load_constellation(
    file: ConfigFile,
    settings: ConstellationSettings,
    start_ns: int | None = None,
    duration_s: float = 0.0,
    systems: tuple[SystemName, ...] | None = None,
) -> LoadedConstellation:
    """Load the satellites for a span of time; ``systems`` is ``gnss.systems``.

    Without ``start_ns`` the span starts with a navigation file's day, or else with an almanac's
    week as it is written, or else with the week in which the built-in constellations are defined.
    """
    given = {key: name for key in _SYSTEMS if (name := getattr(settings, key)) is not None}
    if all(name.lower() == _NONE for name in given.values()):
        given = _DEFAULT | given
    names = {key: name for key, name in given.items() if name.lower() != _NONE}
    names = {key: name for key, name in names.items() if systems is None or key in systems}
    if not names:
        raise file.error("constellations", 'leaves no system to use; give one, as gps = "gps24"')
    contents: dict[Path, str | Records] = {}
    sources = [_load(file, key, name, contents) for key, name in names.items()]
    start_ns = _default_start_ns(sources) if start_ns is None else int(start_ns)
    sources = [
        each._replace(records=near_date(each.records, start_ns)) if each.kind == "almanac" else each
        for each in sources
    ]
    whole = Constellation(np.concatenate([source.records for source in sources]))
    try:
        constellation = whole.without(settings.without)
    except InputError as error:
        raise file.error("constellations.without", f"is wrong: {error}") from None
    span_ns = start_ns, start_ns + to_ns(duration_s)
    warnings = [text for each in sources for text in _warnings(each, span_ns, settings.stale_days)]
    return LoadedConstellation(constellation, start_ns, names, tuple(dict.fromkeys(warnings)))


def _load(file: ConfigFile, key: str, name: str, contents: dict[Path, str | Records]) -> _Source:
    system, setting = System[key.upper()], f"constellations.{key}"
    if ALMANAC_SYSTEMS.get(name.lower()) is system:
        return _Source(name, "built-in", nominal_almanac(name.lower()))
    path = file.locate(name)
    if not path.is_file():
        built_in = "".join(f"{n}, " for n, own in ALMANAC_SYSTEMS.items() if own is system)
        remedy = f'give {built_in}"{_NONE}", or a YUMA, SEM or RINEX navigation file'
        raise file.error(setting, f"cannot be {name!r}: there is no file {path}; {remedy}")
    if path not in contents:
        contents[path] = _read(path)
    if isinstance(content := contents[path], str):
        return _Source(name, "almanac", read_almanac(content, str(path), system))
    records = content[content["sat"] // SYSTEM_STRIDE == system]
    if len(records) == 0:
        raise file.error(setting, f"names {path}, which has no ephemeris of {key}")
    return _Source(name, "navigation file", records)


def _read(path: Path) -> str | Records:
    """Give an almanac's text, or the ephemerides of any file that a rig takes for navigation."""
    head = b""
    for chunk in FileReader(str(path)):
        if len(head := head + chunk) > _LARGEST_ALMANAC_BYTES:
            break
    if is_almanac(text := as_text(head)):
        return text
    store = EphemerisStore()
    channel = Channel(str(path), partial(DetectingDriver, role=Role.NAVIGATION))
    refusal = f"{path}: is no YUMA or SEM almanac, and has no ephemeris"
    try:
        for measurement in channel.read_file():
            if isinstance(measurement, Ephemerides):
                store.add(measurement.records)
    except InputError as error:
        cause = str(error).removeprefix(f"{path}: ").partition("; gnss.navigation")[0]
        raise InputError(f"{refusal} ({cause})") from None
    if store.span_ns() is None:
        raise InputError(f"{refusal} ({channel.holds()})")
    return store.records()


def _default_start_ns(sources: list[_Source]) -> int:
    for kind, unit_ns in (("navigation file", _DAY_NS), ("almanac", WEEK_NS)):
        for source in sources:
            if source.kind == kind:
                toe_ns = np.sort(source.records["toe_ns"])
                return int(toe_ns[len(toe_ns) // 2]) // unit_ns * unit_ns
    return REFERENCE_NS // WEEK_NS * WEEK_NS


def _warnings(source: _Source, span_ns: tuple[int, int], stale_days: float) -> list[str]:
    if source.kind == "built-in":
        return []
    records, warnings = source.records, []
    sats = np.unique(records["sat"]).tolist()
    distance_ns = np.abs(records["toe_ns"][:, np.newaxis] - np.array(span_ns))
    age_ns = np.array([distance_ns[records["sat"] == sat].min(axis=0).max() for sat in sats])
    if (days := float(np.median(age_ns)) / _DAY_NS) > stale_days:
        warnings.append(
            f"the {source.kind} {source.name} is stale: it lies {days:.0f} days from the "
            f"prediction that starts {describe(span_ns[0])}; orbits and health may have changed, "
            "so use one of that date"
        )
    if records["message"][0] == NavMessage.FDMA and age_ns.max() > STATE_VECTOR_REACH_NS:
        lost = " ".join(map(satellite_name, np.array(sats)[age_ns > STATE_VECTOR_REACH_NS]))
        warnings.append(
            f"{source.name}: a GLONASS ephemeris reaches one day, and beyond it {lost} "
            "are left out; use an almanac"
        )
    return warnings
