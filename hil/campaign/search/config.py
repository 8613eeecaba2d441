"""A campaign file's ``[search]``."""

from typing import Annotated, Literal, TypeAlias, get_args

from msgspec import Meta

from fusion.settings import GradeName, Section
from hil.campaign.config import SettingEntry
from hil.campaign.plan import check_rig
from hil.config.toml_file import ConfigFile, Text

Inside: TypeAlias = Literal["none", "outage", "satellite", "constellation", "baro"]
"""Threats under which no row may mislead."""
Timed: TypeAlias = Literal["imu", "imu_coasting", "drag_off"]
"""Those under which the level must be withdrawn in time."""
Threat: TypeAlias = Literal[Inside, Timed]

TIME_TO_ALERT_S, FROZEN_TIME_TO_ALERT_S = 6.0, 1.0
MOST_DRAG_OFF_MPS, MOST_DRAG_OFF_MPS2 = 50.0, 5.0


class Search(Section, frozen=True, kw_only=True):
    """docs/campaigns.md says what each key means."""

    flights: Annotated[int, Meta(ge=0, le=1_000_000)] = 2000
    generations: Annotated[int, Meta(ge=0, le=1000)] = 8
    seed: Annotated[int, Meta(ge=0)] = 1
    duration_s: Annotated[float, Meta(ge=90, le=1200)] = 100.0
    threats: Annotated[tuple[Threat, ...], Meta(min_length=1)] = get_args(Threat)
    grades: Annotated[tuple[GradeName, ...], Meta(min_length=1)] = get_args(GradeName)
    least_drag_off_mps: Annotated[float, Meta(gt=0, le=MOST_DRAG_OFF_MPS)] = 2.0
    least_drag_off_mps2: Annotated[float, Meta(gt=0, le=MOST_DRAG_OFF_MPS2)] = 0.5
    rig: tuple[Text, ...] = ()
    scenario: tuple[Text, ...] = ()
    keep: Annotated[int, Meta(ge=1, le=100)] = 2
    ladder_trials: Annotated[int, Meta(ge=0, le=1000)] = 0


class _File(Section, frozen=True, kw_only=True):
    search: Search


def read_search(file: ConfigFile) -> Search:
    for name in file.tables.keys() - {"search"}:
        remedy = "a search draws its own flights and faults, and takes overrides in search.rig"
        raise file.error(name, f"cannot go with [search]; {remedy}")
    search = file.convert(_File).search
    if not (search.flights or search.ladder_trials):
        raise file.error("search.flights", "is 0, and so is ladder_trials; raise one of them")
    if 0 < search.flights < len(search.threats):
        remedy = f"give at least {len(search.threats)}, one for each of search.threats"
        raise file.error("search.flights", f"cannot be {search.flights}; {remedy}")
    check_rig(f"{file.path}, search.rig", SettingEntry(rig=search.rig))
    return search
