"""A campaign as a list of runs, each with all that decides its result."""

import functools
import hashlib
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from msgspec.structs import replace

import fusion
from fusion.errors import InputError
from fusion.navigator import Navigator
from fusion.settings import BaroSettings, ImuSettings, Settings
from hil.analysis.comparison import Options
from hil.campaign import sources
from hil.campaign.config import EACH, Campaign, Planned, SettingEntry, read_campaign
from hil.campaign.sources import Recorded, Simulated
from hil.campaign.targets import in_view
from hil.config.rig import rig_from
from hil.config.toml_file import ConfigFile
from hil.replay import require_files
from hil.simulator.faults import Fault, kinds
from hil.simulator.faults.recorded import require_recordable
from hil.simulator.scenario import load_scenario

_EARTH_RADII_M = 6.3e6, 6.5e6
_Case = tuple[str, str, Simulated | Recorded, tuple[Fault, ...]]
"""The names of a source and a setting, the source under that setting, and its own faults."""


@dataclass(frozen=True, slots=True)
class Run:
    """``key`` changes with the definition, the input files and navfuse's code; not with names."""

    source_name: str
    fault_name: str
    setting_name: str
    source: Simulated | Recorded
    faults: tuple[Planned, ...]
    satellite: str
    """The one whose turn it is, or empty."""
    key: str
    allowed_s: float = 0.0
    """For how long rows may mislead before the level is withdrawn."""

    @property
    def seed(self) -> int | None:
        return self.source.seed if isinstance(self.source, Simulated) else None

    def __str__(self) -> str:
        seed = "" if self.seed is None else f"seed {self.seed}"
        parts = self.source_name, seed, self.fault_name, self.satellite, self.setting_name
        return ", ".join(filter(None, parts))


def plan(path: str | Path, overrides: Iterable[str] = ()) -> list[Run]:
    """Check a campaign and list its runs, with those that share their data side by side."""
    campaign = read_campaign(ConfigFile(path, overrides))
    sources.forget()
    digest_of = functools.cache(file_digest)
    runs = []
    for name, setting, source, own in (*_simulated(campaign), *_recorded(campaign)):
        turns = functools.cache(functools.partial(_turns, source))
        for fault_name, planned in campaign.faults.items():
            faults = (*map(Planned, own), *planned)
            if any(isinstance(one.fault, kinds.ByteFault) for one in faults):
                problem = "damages bytes, and a campaign has none; use `navfuse replay --faults`"
                raise campaign.file.error(f"{name} with faults.{fault_name}", problem)
            if isinstance(source, Recorded):
                place = f"{campaign.file.path}, recordings.{name} with faults.{fault_name}"
                require_recordable(place, (one.fault for one in faults))
            each = next((one.fault for one in faults if one.pick == EACH), None)
            for satellite in turns(each.start_s, each.end_s) if each else [""]:
                key = run_key(source, faults, satellite, digest_of)
                runs.append(Run(name, fault_name, setting, source, faults, satellite, key))
    return runs


def run_key(
    source: Simulated | Recorded,
    faults: tuple[Planned, ...],
    satellite: str,
    digest_of: Callable[[str], str],
) -> str:
    basis = code_digest(), source, [digest_of(file) for file in source.files]
    return hashlib.sha256(repr((basis, faults, satellite)).encode()).hexdigest()[:24]


@functools.cache
def code_digest() -> str:
    root = Path(fusion.__file__).parent.parent
    files = [file for name in ("fusion", "drivers", "hil") for file in (root / name).rglob("*.py")]
    return hashlib.sha256(b"".join(sorted(map(Path.read_bytes, files)))).hexdigest()


def file_digest(path: str) -> str:
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error


def _turns(source: Simulated | Recorded, start_s: float, end_s: float) -> list[str]:
    return sorted(in_view(source.load(), start_s, end_s))


def _simulated(campaign: Campaign) -> Iterator[_Case]:
    for name, entry in campaign.scenarios.items():
        scenarios = {}
        for title, setting in campaign.settings.items():
            check_rig(f"{campaign.file.path}, settings.{title}", setting)
            # Without an IMU the solution is the antenna's, and so must the truth be.
            arm = ["gnss.lever_arm_m=[0,0,0]"] if "imu" in setting.without else []
            overrides = *entry.set, *setting.scenario, *arm
            scenarios[title] = load_scenario(campaign.file.locate(entry.source), overrides)
        for seed in range(entry.first_seed, entry.first_seed + entry.seeds):
            for title, base in scenarios.items():
                try:
                    time = base.start.time + timedelta(seconds=seed * entry.start_step_s)
                except OverflowError:
                    problem = f"is too long for seed {seed}; give a shorter step"
                    raise campaign.file.error(f"scenarios.{name}.start_step_s", problem) from None
                flown = replace(base, seed=seed, start=replace(base.start, time=time), faults=())
                setting = campaign.settings[title]
                yield name, title, Simulated(flown, setting.rig, setting.without), base.faults


def check_rig(place: str, setting: SettingEntry) -> None:
    whole = Settings(imu=ImuSettings(), baro=BaroSettings())
    _check_feasible(place, sources.overridden(whole, place, setting.rig, setting.without))


def _check_feasible(place: str, settings: Settings) -> None:
    try:
        Navigator(settings)
    except InputError as error:
        raise InputError(f"{place}: {error}") from error


def _recorded(campaign: Campaign) -> Iterator[_Case]:
    file = campaign.file
    for name, entry in campaign.recordings.items():
        where = tuple(
            (column, values if isinstance(values, tuple) else (values,))
            for column, values in entry.where.items()
        )
        reference = entry.position_ecef_m or str(file.locate(entry.reference or ""))
        if isinstance(reference, str):
            sources.reference_track(reference, where)
        elif not _EARTH_RADII_M[0] < math.hypot(*reference) < _EARTH_RADII_M[1]:
            problem = "is not near the Earth's surface; give ECEF x, y and z in metres"
            raise file.error(f"recordings.{name}.position_ecef_m", problem)
        options = Options(max_gap_s=entry.max_gap_s, lever_arm_m=entry.lever_arm_m)
        for title, setting in campaign.settings.items():
            config = ConfigFile(file.locate(entry.source).resolve(), (*entry.set, *setting.rig))
            for sensor in setting.without:
                config.tables.pop(sensor, None)
            require_files(rig := rig_from(config))
            _check_feasible(f"{file.path}, recordings.{name} with settings.{title}", rig.settings)
            window = entry.start_s, entry.duration_s
            yield name, title, Recorded(rig, *window, reference, where, options), ()
