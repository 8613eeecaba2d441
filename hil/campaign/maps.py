"""A campaign of maps: prediction configs, each under every choice from its lists of values."""

import functools
import hashlib
import json
import math
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from datetime import date
from itertools import product
from pathlib import Path
from typing import Any, Literal

import msgspec

from fusion.errors import InputError
from fusion.settings import Section
from hil.campaign.config import read_entries
from hil.campaign.plan import code_digest, file_digest
from hil.config.toml_file import ConfigFile, Text
from hil.prediction.config import prediction_from
from hil.prediction.grid import Grid
from hil.prediction.world_map import MapPlan, Summary, make_map, plan_map, warm_up

_SECTION = "predictions"
_MOST_RUNS = 100_000
_MOST_SITES_KEPT = 20_000


class PredictionEntry(Section, frozen=True, kw_only=True):
    """``[predictions.NAME]``"""

    source: Text
    set: tuple[Text, ...] = ()
    without: tuple[Literal["baro"], ...] = ()
    sweep: Any = None


class Mapped(msgspec.Struct):
    """What is kept of a map. The availability of a very fine grid's sites is not."""

    summary: Summary
    grid: Grid
    availability_percent: list[float]


@dataclass(frozen=True, slots=True)
class MapRun:
    """It holds its config's tables, so a worker needs no file but the almanacs."""

    name: str
    swept: dict[str, Any]
    path: Path
    tables: dict[str, Any]
    method: str
    almanacs: tuple[str, ...]
    warnings: tuple[str, ...]
    key: str

    @property
    def label(self) -> str:
        return " ".join(f"{key}={shown(value)}" for key, value in self.swept.items())

    def __str__(self) -> str:
        return ", ".join(filter(None, (self.name, self.label)))

    def warm_up(self) -> None:
        warm_up(_planned(self.path, self.tables))

    def make(self) -> Mapped:
        # The campaign spreads its runs over the cores, so each keeps to one.
        world = make_map(_planned(self.path, self.tables), workers=1)
        kept = world.sites.ravel() if world.sites.size <= _MOST_SITES_KEPT else world.sites[:0, 0]
        return Mapped(world.summary, world.plan.grid, kept["availability_percent"].tolist())


def shown(value: Any) -> str:
    return value if isinstance(value, str) else _as_toml(value)


def has_maps(file: ConfigFile) -> bool:
    return _SECTION in file.tables


def plan_maps(file: ConfigFile) -> list[MapRun]:
    """Check every map of a campaign, and list them."""
    for name in file.tables.keys() - {_SECTION}:
        raise file.error(
            name, f"cannot go with [{_SECTION}.NAME]; give maps a campaign of their own"
        )
    if not (isinstance(file.tables[_SECTION], dict) and file.tables[_SECTION]):
        raise file.error(_SECTION, f"needs a name for each entry: write [{_SECTION}.NAME]")
    runs, digest_of = [], functools.cache(file_digest)
    for name, entry in read_entries(file, _SECTION, PredictionEntry).items():
        path = file.locate(entry.source).resolve()
        for swept in _choices(file, f"{_SECTION}.{name}.sweep", entry.sweep):
            if lost := next((key for key in swept if key.split(".")[0] in entry.without), None):
                problem = f"sweeps {lost}, which its `without` leaves out; remove one"
                raise file.error(f"{_SECTION}.{name}", problem)
            overrides = [f"{key}={_as_toml(value)}" for key, value in swept.items()]
            try:
                tables = ConfigFile(path, (*entry.set, *overrides)).tables
                tables = {title: tables[title] for title in tables if title not in entry.without}
                plan = _planned(path, tables)
            except InputError as error:
                place = " ".join([f"{file.path}, {_SECTION}.{name}", *overrides])
                raise InputError(f"{place}: {error}") from None
            basis = code_digest(), plan.prediction.settings, list(map(digest_of, plan.almanacs))
            key = hashlib.sha256(repr(basis).encode()).hexdigest()[:24]
            method, almanacs = plan.predictor.tuning.method, tuple(plan.almanacs)
            runs.append(MapRun(name, swept, path, tables, method, almanacs, plan.sky.warnings, key))
    return runs


def _planned(path: Path, tables: dict[str, Any]) -> MapPlan:
    return plan_map(prediction_from(ConfigFile(path, tables=deepcopy(tables))))


def _choices(file: ConfigFile, place: str, sweep: Any) -> list[dict[str, Any]]:
    lists = dict(_flattened(sweep or {}, ""))
    for key, values in lists.items():
        if "." not in key or not (isinstance(values, list) and values):
            remedy = f"under [{place}], write lines such as integrity.val_m = [35, 20]"
            raise file.error(f"{place}.{key}".rstrip("."), f"is no key with a list; {remedy}")
    if (count := math.prod(map(len, lists.values()))) > _MOST_RUNS:
        raise file.error(place, f"makes {count:,} maps; give at most {_MOST_RUNS:,}")
    return [dict(zip(lists, choice, strict=True)) for choice in product(*lists.values())]


def _flattened(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    """A dotted key means the same in quotes and without."""
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _flattened(inner, f"{key}.{name}".lstrip("."))
    else:
        yield key, value


def _as_toml(value: Any) -> str:
    if isinstance(value, date):
        return value.isoformat()
    return json.dumps(value, default=str, ensure_ascii=False)
