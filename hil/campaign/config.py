"""A campaign's TOML file."""

from dataclasses import dataclass
from itertools import product
from typing import Annotated, Any, Literal, TypeVar

import msgspec
from msgspec import Meta, field

from fusion.errors import InputError
from fusion.settings import Finite, NonNegative, Offset, Positive, Section
from hil.config.toml_file import ConfigFile, Text, suggestion
from hil.simulator.faults import Fault, kinds, read_faults

S = TypeVar("S", bound=Section)

EACH, ANY, OTHER = "each", "any", "other"
_SECTIONS = ("scenarios", "recordings", "faults", "settings", "predictions", "search")
_SOURCES = "[scenarios.NAME] or [recordings.NAME], or else [predictions.NAME]"
_SWEPT = ("size_m", "rate_mps", "start_s")


class ScenarioEntry(Section, frozen=True, kw_only=True):
    """``[scenarios.NAME]``"""

    source: Text
    set: tuple[Text, ...] = ()
    seeds: Annotated[int, Meta(ge=1, le=1_000_000)] = 1
    first_seed: Annotated[int, Meta(ge=0, le=1_000_000_000)] = 1
    start_step_s: Annotated[float, Meta(ge=0, le=1e7)] = 0.0


class RecordingEntry(Section, frozen=True, kw_only=True):
    """``[recordings.NAME]``"""

    source: Text
    set: tuple[Text, ...] = ()
    reference: Text | None = None
    where: dict[str, float | tuple[float, ...]] = field(default_factory=dict)
    position_ecef_m: tuple[Finite, Finite, Finite] | None = None
    lever_arm_m: tuple[Offset, Offset, Offset] | None = None
    max_gap_s: Positive | None = None
    start_s: NonNegative = 0.0
    duration_s: Positive | None = None


class SettingEntry(Section, frozen=True, kw_only=True):
    """``[settings.NAME]``"""

    rig: tuple[Text, ...] = ()
    scenario: tuple[Text, ...] = ()
    without: tuple[Literal["imu", "baro"], ...] = ()


@dataclass(frozen=True, slots=True)
class Planned:
    """A fault whose satellite each run picks, if ``pick`` says how."""

    fault: Fault
    pick: str | None = None


@dataclass(frozen=True, slots=True)
class Campaign:
    """The file's sections, by name."""

    file: ConfigFile
    scenarios: dict[str, ScenarioEntry]
    recordings: dict[str, RecordingEntry]
    faults: dict[str, tuple[Planned, ...]]
    settings: dict[str, SettingEntry]


def read_campaign(file: ConfigFile) -> Campaign:
    for name, section in file.tables.items():
        if name not in _SECTIONS:
            remedy = f"the sections are {', '.join(_SECTIONS)}{suggestion(name, _SECTIONS)}"
            raise file.error(name, f"is not known; {remedy}")
        if not isinstance(section, dict):
            brackets = "[[faults.NAME]]" if name == "faults" else f"[{name}.NAME]"
            raise file.error(name, f"needs a name for each entry: write {brackets}")
    scenarios = read_entries(file, "scenarios", ScenarioEntry)
    recordings = read_entries(file, "recordings", RecordingEntry)
    if not (scenarios or recordings):
        raise InputError(f"{file.path}: runs nothing; add {_SOURCES}")
    for name, entry in recordings.items():
        if name in scenarios:
            raise file.error(f"recordings.{name}", "has the name of a scenario; give it its own")
        if (entry.reference is None) == (entry.position_ecef_m is None):
            raise file.error(f"recordings.{name}", "needs either reference or position_ecef_m")
    faults = {
        name + label: fault_set(file, name, swept)
        for name, tables in file.tables.get("faults", {}).items()
        for label, swept in _sweep(file, name, tables)
    }
    settings = read_entries(file, "settings", SettingEntry) or {"default": SettingEntry()}
    return Campaign(file, scenarios, recordings, faults or {"none": ()}, settings)


def read_entries(file: ConfigFile, section: str, kind: type[S]) -> dict[str, S]:
    holder, entries = msgspec.defstruct("Holder", [(section, kind)]), {}
    for name, table in file.tables.get(section, {}).items():
        if not isinstance(table, dict):
            raise file.error(f"{section}.{name}", f"belongs under a name: write [{section}.NAME]")
        try:
            held = ConfigFile(file.path, tables={section: table}).convert(holder)
        except InputError as error:
            place, _, problem = str(error).partition(f": {section}.")
            problem = problem.replace(f"[{section}]", f"[{section}.{name}]")
            raise InputError(f"{place}: {section}.{name}.{problem}") from None
        entries[name] = getattr(held, section)
    return entries


def _sweep(file: ConfigFile, name: str, tables: Any) -> list[tuple[str, list[dict[str, Any]]]]:
    """Give one labelled fault set for each choice from the lists of sizes, rates and starts."""
    if not (isinstance(tables, list) and all(isinstance(table, dict) for table in tables)):
        raise file.error(f"faults.{name}", f"is a list; begin each fault with [[faults.{name}]]")
    axes = [
        [(place, key, value) for value in table[key]]
        for place, table in enumerate(tables)
        for key in _SWEPT
        if isinstance(table.get(key), list) and table[key]
    ]
    sets = []
    for choice in product(*axes):
        chosen = [dict(table) for table in tables]
        for place, key, value in choice:
            chosen[place][key] = value
        sets.append(("".join(f" {key}={value}" for _, key, value in choice), chosen))
    return sets


def fault_set(file: ConfigFile, name: str, tables: list[dict[str, Any]]) -> tuple[Planned, ...]:
    words = [str(table.get("satellite")).strip().lower() for table in tables]
    picks = [word if word in (EACH, ANY, OTHER) else None for word in words]
    if EACH in picks and ANY in picks:
        raise file.error(f"faults.{name}", f'has both "{EACH}" and "{ANY}"; use "{OTHER}" for one')
    for table, pick in zip(tables, picks, strict=True):
        if pick:
            table["satellite"] = kinds.ALL
    faults = read_faults(ConfigFile(f"{file.path}, faults.{name}", tables={"faults": tables}))
    return tuple(map(Planned, faults, picks))
