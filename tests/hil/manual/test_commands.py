"""Runs every command and Python block of the README and the manual, and every example config.

A page is run from top to bottom in one folder, so a new ``navfuse`` line needs no change here,
unless it names a new kind of file: add that to ``STAND_INS`` in stand_ins.py. A block that uses
names from outside gets them from ``given`` below. A new config is run by the commands in its
opening comment. What cannot be run is listed below, with the reason.
"""

import re
import tomllib

import numpy as np
import pytest

from tests.benchmarks.__main__ import find as find_benchmarks
from tests.hil.manual.desk import find_command, parsed
from tests.hil.manual.pages import CONFIGS, PAGES, ROOT, Command, Program, name_of, steps

# By a pattern in the command or block: the test that runs it. Its syntax is still checked here.
RUN_ELSEWHERE = {
    r"^navfuse demo": "hil/test_demo.py::test_fast_demo_loses_nothing",
    r"^navfuse gbas thesis": "hil/gbas/test_studies.py::test_availabilities_stand_beside",
    r" --scheduler ": "hil/campaign/test_map_campaign.py::test_a_cluster_gives_the_local_results",
    r"AcmeDriver": "drivers/test_sensor_streams.py::test_the_manuals_driver_works_once_registered",
}
# Configs whose own commands are only checked for their syntax, since this test file runs them.
CONFIGS_RUN_ELSEWHERE = {
    "airframes/high-tail.csv": "hil/config/test_airframe.py",
    "predictions/airport.toml": "hil/gbas/test_airport.py",
    "predictions/barometer.toml": "hil/prediction/test_map.py",
    "predictions/batch.toml": "hil/prediction/test_map.py",
    "rigs/colorado-walk.toml": "hil/rigs.py",
    "rigs/dc3-flight.toml": "hil/rigs.py",
    "rigs/esbc-ppp.toml": "precise.py",
    "rigs/msas-ublox.toml": "hil/test_sbas.py",
    "rigs/rinex-station.toml": "hil/campaign/test_campaign.py",
    "routes/la-seu-paternostro.toml": "hil/prediction/test_route.py",
    "scenarios/faults.toml": "hil/simulator/test_trajectories.py",
    "scenarios/final.toml": "fusion/integrity/test_inertial.py",
    "scenarios/multirotor.toml": "fusion/test_flights.py",
    "scenarios/rtk.toml": "hil/outputs/test_smooth.py",
}
NOT_RUN = {
    r"^(pip|pipx|uv|uvx|git|cd|source|\.) |^python3? -m (pip|venv) ": "installs: see .ci/wheel",
    r"^(sudo|journalctl) ": "changes the system",
    r"^dask ": "Dask's own commands",
    r"^(curl |for |do$|done$)|import cdsapi": "fetches weather from an outside service",
}
_PLACEHOLDER = re.compile(r"\.\.\.|^\[|^(CONFIG|SCENARIO|FILE|DIR|LOG|PORT|NAME|TABLE|SOLUTION)\b")


def given(source, originals):
    """Give the names that a block takes its reader to have."""
    if " in flights" in source:
        return {"flights": [(originals.outputs.rows, originals.flight.truth)]}
    if "azimuth_rad" in source:
        truth, directions_rad = originals.flight.truth[:2], np.full((2, 3), 0.3)
        angles = dict.fromkeys(("azimuth_rad", "elevation_rad"), directions_rad)
        return {"llh": truth["llh"], "euler_rad": truth["euler_rad"], **angles}
    return {}


def follow(desk, originals, some_steps, run=True):
    for step in some_steps:
        try:
            if is_to_be_run(step) and run:
                if isinstance(step, Program):
                    desk.execute(step.source, given(step.source, originals))
                else:
                    desk.run(step.words)
        except Exception as error:
            error.add_note(f"at {step.place}: {getattr(step, 'source', step)}")
            raise


def is_to_be_run(step):
    """Check what can be told without running."""
    text = step.source if isinstance(step, Program) else " ".join(step.words)
    excused = any(re.search(pattern, text) for pattern in RUN_ELSEWHERE | NOT_RUN)
    if isinstance(step, Program):
        compile(step.source, step.place, "exec")
        return not excused
    if step.words[0] == "navfuse":
        return is_whole(step) and not excused
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    for extras in re.findall(r"(?:navfuse|\.)\[([\w,]+)\]", text):
        assert set(extras.split(",")) <= project["optional-dependencies"].keys()
    if benchmarks := re.match(r"python3? -m tests\.benchmarks\b(.*)", text):
        names = {word for word in benchmarks[1].split() if word[0].islower()}
        assert names <= set(find_benchmarks(ROOT / "tests" / "benchmarks"))
    elif re.match(r"(python3? -m )?pytest\b", text):
        for word in step.words:
            assert not word.startswith("tests") or (ROOT / word.partition("::")[0]).exists()
    elif script := re.fullmatch(r"python3? (examples/\S+).*", text):
        assert (ROOT / script[1]).exists()
    else:
        assert excused or step.in_prose, "no test runs this; see NOT_RUN"
    return False


def is_whole(step):
    """Tell a command from a mention of one, whose names must still be real."""
    _, command, rest = find_command(step.words)
    if hasattr(command, "commands"):
        assert all(word in ("--help", "--version", "...") for word in rest), "no such command"
        return bool(rest) and rest != ["..."]
    options = {"--help", *(name for each in command.params for name in each.opts)}
    assert {word.partition("=")[0] for word in rest if word.startswith("--")} <= options
    if step.in_prose and (not rest or any(map(_PLACEHOLDER.search, rest))):
        return False
    try:
        parsed(step.words)
    except Exception:
        if step.in_prose:
            return False
        raise
    return True


@pytest.mark.parametrize("page", [page for page in PAGES if steps(page)], ids=name_of)
def test_a_page_can_be_followed(desk, originals, page):
    follow(desk, originals, steps(page))


def run_by_the_manual():
    commands = [step for page in PAGES for step in steps(page) if isinstance(step, Command)]
    shown = [step for step in commands if step.words[0] == "navfuse" and not step.in_prose]
    return {word for step in shown if "--scheduler" not in step.words for word in step.words}


@pytest.mark.parametrize("config", CONFIGS, ids=name_of)
def test_a_config_is_run(desk, originals, config):
    name, own = name_of(config), steps(config)
    if test := CONFIGS_RUN_ELSEWHERE.get(name.removeprefix("configs/")):
        assert re.search(
            rf"""["']{config.stem}(\.\w+)?["']""", (ROOT / "tests" / test).read_text("utf-8")
        )
    is_covered = bool(test) or name in run_by_the_manual()
    follow(desk, originals, own, run=not is_covered)
    if config.suffix == ".toml":
        is_covered |= any(name in step.words and not step.in_prose for step in own)
    else:
        beside = "".join(each.read_text("utf-8") for each in config.parent.glob("*.toml"))
        is_covered |= bool(own) or f'source = "{config.name}"' in beside
    assert is_covered, f"nothing runs {name}; put its command in its opening comment"


@pytest.mark.parametrize("test", RUN_ELSEWHERE.values())
def test_what_is_left_to_another_test_has_that_test(test):
    file, _, name = test.partition("::")
    assert f"def {name}" in (ROOT / "tests" / file).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "text",
    [
        "```sh\nnavfuse fly\n```",
        "```sh\nnavfuse score flight.csv\n```",
        "```\nnavfuse replay configs/rigs/absent.toml\n```",
        "```sh\ncd here && navfuse init --kind scenario --files\n```",
        "```sh\nmake install\n```",
        "```sh\npip install 'navfuse[all]'\n```",
        "```python\nfrom hil.config import load\n```",
        "Use `navfuse replay --quick`.",
        "See `python -m tests.benchmarks absent`.",
    ],
)
def test_a_wrong_page_fails(desk, originals, text):
    with pytest.raises(Exception, match=r"at README\.md:1"):
        follow(desk, originals, steps(ROOT / "README.md", text))
