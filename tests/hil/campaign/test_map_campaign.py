"""Sweeps of a prediction's settings."""

import json
import shutil
from pathlib import Path

import pytest

from hil.campaign import maps
from hil.config.toml_file import ConfigFile
from tests.hil import rigs
from tests.shared_data import data_path

SWEEP = """
[predictions.aided]
source = "map.toml"
sweep.integrity.val_m = [35, 22]
sweep."constellations.without" = [[], ["G02", "E02"]]

[predictions.alone]
source = "map.toml"
set = ["integrity.val_m=22"]
without = ["baro"]
"""


@pytest.fixture
def campaign(cli):
    Path("map.toml").write_text("[baro]\n[map]\ngrid_deg = 45\nstep_s = 7200\n")
    Path("sweep.toml").write_text(SWEEP)

    def call(*overrides, out="out", where=("--jobs", 1)):
        done = cli("campaign", "sweep.toml", "--out", out, *where, *rigs.sets(*overrides))
        done.rows = rigs.read_rows(f"{out}/results.csv") if done.returncode < 2 else None
        return done

    return call


def test_each_choice_gives_what_the_map_command_gives(campaign, cli):
    done = campaign()
    assert done.returncode == 0
    swept = [(row["integrity.val_m"], row["constellations.without"]) for row in done.rows]
    depleted = '["G02", "E02"]'
    assert swept == [("35", "[]"), ("35", depleted), ("22", "[]"), ("22", depleted), ("", "")]
    assert done.rows[4]["median_vpl_m"] != done.rows[2]["median_vpl_m"]
    overrides = rigs.sets("integrity.val_m=22", f"constellations.without={depleted}")
    cli("predict", "map", "map.toml", "--out", "one", *overrides)
    summary, row = json.loads(Path("one/summary.json").read_text()), done.rows[3]
    assert float(row["mean_availability_percent"]) == summary["mean_availability_percent"] < 100
    assert float(row["median_hpl_m"]) == summary["hpl_m"]["median"]
    assert Path("out/report.html").read_text("utf-8").count('"name":"Coastlines"') == 5


def test_a_sweep_resumes_but_never_reuses_a_changed_map(campaign):
    shutil.copy(data_path("almanacs/nominal/almmops.txt"), "gps.txt")
    almanac = "predictions.alone.set=['constellations.gps=gps.txt']"
    first = campaign(almanac)
    again = campaign(almanac)
    assert "done before: 5" in again.stderr and again.rows == first.rows
    shutil.copy(data_path("almanacs/nominal/almmops-1.txt"), "gps.txt")
    changed = campaign(almanac)
    assert "done before: 4" in changed.stderr and changed.rows[4] != first.rows[4]


def test_a_failed_map_is_reported_and_the_rest_go_on(campaign, monkeypatch):
    make_map = maps.make_map

    def short_of_memory(plan, workers):
        if not plan.prediction.settings.baro:
            raise MemoryError("no room")
        return make_map(plan, workers=workers)

    monkeypatch.setattr(maps, "make_map", short_of_memory)
    done = campaign()
    assert done.returncode == 1
    assert [row["error"] for row in done.rows] == [""] * 4 + ["MemoryError: no room"]
    assert done.rows[4]["coverage_percent"] == ""


@pytest.mark.parametrize(
    ("override", "told"),
    [
        ("predictions.aided.sweep.integrity.val_m=[35, -1]", "integrity.val_m cannot be -1"),
        ("predictions.aided.sweep.integrity.val=[35]", "did you mean val_m"),
        ("predictions.aided.sweep.integrity.val_m=35", "is no key with a list"),
        ("predictions.aided.sweep=[35]", "is no key with a list"),
        ("predictions.alone.sweep.baro.b_nom_m=[1, 2]", "leaves out"),
        ("predictions.alone.sweep.map.grid_deg=[45, 0.0001]", "is too large"),
        ("predictions.alone.source=nowhere.toml", "nowhere.toml"),
        ("scenarios.hop.source=hop.toml", "a campaign of their own"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_map(campaign, override, told):
    done = campaign(override)
    assert (done.returncode, Path("out").exists()) == (2, False)
    assert told in done.stderr


@pytest.mark.parametrize("name", ["simonetti", "joerger"])
def test_each_papers_campaign_has_six_different_maps(name):
    runs = maps.plan_maps(ConfigFile(rigs.RIGS.parent / "campaigns" / f"{name}.toml"))
    assert len({run.key for run in runs}) == 6


def test_a_cluster_gives_the_local_results(campaign):
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **loopback) as cluster:
        far = campaign(out="far", where=("--scheduler", cluster.scheduler_address))
    assert (far.returncode, far.rows) == (0, campaign().rows)
