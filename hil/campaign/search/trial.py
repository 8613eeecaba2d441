"""One drawn flight as a campaign's run, and as a scenario file that repeats it."""

import shlex
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path

import tomli_w

from hil.campaign import targets
from hil.campaign.config import fault_set
from hil.campaign.plan import Run, file_digest, run_key
from hil.campaign.search.config import Search
from hil.campaign.search.space import Table
from hil.campaign.sources import Simulated
from hil.config.toml_file import ConfigFile
from hil.simulator.faults import kinds
from hil.simulator.scenario import load_scenario


@dataclass(frozen=True, slots=True)
class Trial:
    """A run, and the tables that it was made from."""

    run: Run
    tables: Table
    faults: list[Table]

    def scenario_toml(self, path: Path, remark: str) -> str:
        """Give the flight as a file for ``path``, under the commands that score it."""
        source = self.run.source
        assert isinstance(source, Simulated)
        aimed = targets.aimed(self.run.faults, source.load(), source.seed, "")
        faults = [
            table | {"satellite": fault.satellite}
            if isinstance(fault, kinds.OnSatellites)
            else table
            for table, fault in zip(self.faults, aimed, strict=True)
        ]
        flown = path.with_suffix("")
        sets = [word for override in source.rig_overrides for word in ("--set", override)]
        commands = (
            ("simulate", path, "--out", flown),
            ("replay", flown / "replay.toml", "--out", flown / "solution.csv", *sets),
            ("score", flown / "solution.csv", flown / "truth.csv"),
        )
        lines = [remark, *(f"  navfuse {shlex.join(map(str, words))}" for words in commands)]
        comment = "".join(f"# {' '.join(line.splitlines())}\n" for line in lines)
        return comment + tomli_w.dumps(self.tables | {"faults": faults})


def trial(
    path: Path,
    search: Search,
    names: tuple[str, str, str],
    tables: Table,
    faults: list[Table],
    allowed_s: float,
) -> Trial:
    """Apply the search's overrides; ``names`` are the run's source, fault and setting."""
    file = ConfigFile(f"{path}, search.scenario", search.scenario, deepcopy(tables))
    scenario = load_scenario(file.path, tables=deepcopy(file.tables))
    # A key of the barometer would give one to a rig that has none.
    absent = () if scenario.baro.in_rig else ("baro.",)
    rig = tuple(text for text in search.rig if not text.strip().lower().startswith(absent))
    source = Simulated(scenario, rig, (), as_replayed=True)
    planned = fault_set(file, names[1], deepcopy(faults))
    key = run_key(source, planned, "", file_digest)
    return Trial(Run(*names, source, planned, "", key, allowed_s), file.tables, faults)
