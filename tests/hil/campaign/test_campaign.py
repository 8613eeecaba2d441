"""Campaigns, through the command as people run it."""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from fusion.solution import Event, Integrity, Severity
from hil.analysis.comparison import Comparison
from hil.analysis.track import Track, unknown_rows
from hil.campaign import workers
from hil.campaign.outcome import Figures, add_alerts, time_to_withdrawal_s
from hil.campaign.plan import Run, plan
from hil.simulator.faults import kinds
from hil.sinks import Collector
from tests.hil import rigs
from tests.recordings import ESBC_ANTENNA_E
from tests.shared_data import data_path

APPROACH = rigs.RIGS.parent / "campaigns" / "approach.toml"
SCENARIO = """
start = { above_ground_m = 600, speed_mps = 60 }
gnss.rate_hz = 1
imu.rate_hz = 20
baro.rate_hz = 2
legs = [{ kind = "turn", turn_deg = 60 }, { kind = "cruise", duration_s = 20 }]
"""
SMALL = """
[scenarios.hop]
source = "hop.toml"
seeds = 2
start_step_s = 10000

[faults]
none = []
step = [{ kind = "range_step", satellite = "any", start_s = 20, size_m = 200 }]
"""


@pytest.fixture
def small():
    Path("hop.toml").write_text(SCENARIO)
    Path("small.toml").write_text(SMALL)
    return Path("small.toml")


@pytest.fixture
def campaign(cli):
    def call(config, *overrides, out="out"):
        done = cli("campaign", config, "--out", out, "--jobs", 1, *rigs.sets(*overrides))
        done.rows = rigs.read_rows(f"{out}/results.csv") if done.returncode < 2 else None
        return done

    return call


def test_a_seeded_part_of_the_approach_campaign_never_misleads():
    assert len(plan(APPROACH)) >= 2000
    part = "none", "ramp rate_mps=1", "galileo_step", "then_sets rate_mps=0.1", "second_fault"
    runs = [run for run in plan(APPROACH, ["scenarios.approach.seeds=1"]) if run.fault_name in part]
    none, ramp, _, sets, second = found = [each.figures for each in workers.locally(runs, 1)]
    assert {(each.error, each.misleading_rows, each.false_alerts) for each in found} == {("", 0, 0)}
    assert all(each.bounded_rows > 10_000 and not each.idle_faults for each in found)
    assert (none.excluded, ramp.excluded, second.excluded) == ("", ramp.faulty, second.faulty)
    assert (len(sets.faulty.split()), len(second.faulty.split())) == (1, 2)
    assert second.time_to_exclusion_s < second.time_to_second_exclusion_s


def test_results_are_tabulated_and_their_diagrams_summed(campaign, small):
    done = campaign(small)
    assert done.returncode == 0
    assert "done 4 of 4" in done.stderr
    assert [row["seed"] + row["fault"] for row in done.rows] == ["1none", "1step", "2none", "2step"]
    for row in done.rows[1::2]:
        assert row["excluded"] == row["faulty"] != ""
        assert 0 <= float(row["time_to_exclusion_s"]) <= 1
    report = Path("out/report.html").read_text("utf-8")
    regions = re.findall(
        r'"name":"(?:nominal|misleading|hazardous|unavail)[a-z ]*: ([\d,]+)"', report
    )
    bounded = sum(int(row["bounded_rows"]) for row in done.rows)
    assert sum(int(count.replace(",", "")) for count in regions) == 2 * bounded > 0


def test_an_understated_error_model_is_caught(campaign, small):
    keys = "ura_m=0.01", "ure_m=0.01", "b_nom_m=0", "p_sat=0", "p_const=0"
    lax = [f"integrity.{system}.{key}" for system in ("gps", "galileo") for key in keys]
    lax.append("integrity.ionosphere_sigma_m=0.01")
    stormy = ["gnss.dual_frequency=false", "errors.ionosphere=1"]
    done = campaign(small, f"settings.lax.rig={lax}", f"settings.lax.scenario={stormy}")
    assert done.returncode == 1
    assert "none, lax: misleading rows" in done.stderr
    assert sum(int(row["misleading_rows"]) for row in done.rows[::2]) > 0


def test_a_campaign_resumes_but_never_reuses_a_changed_run(campaign, small):
    whole, ledger = campaign(small).rows, Path("out/runs.jsonl")
    ledger.write_bytes(ledger.read_bytes()[:-30])
    resumed = campaign(small)
    assert "done before: 3" in resumed.stderr
    assert resumed.rows == whole
    assert "done before: 4" in campaign(small).stderr
    small.write_text(SMALL.replace("200", "300"))
    assert "done before: 2" in campaign(small).stderr
    Path("hop.toml").write_text(SCENARIO.replace("600", "700"))
    assert "done before: 0" in campaign(small).stderr


def test_a_failed_run_is_reported_and_the_rest_go_on(campaign, small):
    small.write_text(SMALL.replace("start_s = 20", "start_s = 900"))
    done = campaign(small)
    assert done.returncode == 1
    assert ["no satellite is in view" in row["error"] for row in done.rows] == [False, True] * 2
    assert "done before: 2" in campaign(small).stderr


def test_alerts_are_set_against_the_faults():
    out, rows = Collector(), unknown_rows(60)
    rows["t_ns"] = np.arange(60) * 10**9
    rows["integrity"][[3, 4, 22]] = Integrity.ALERT
    for t_s, source in ((8, "G01"), (25, "G02"), (30, "E05"), (47, "baro")):
        out.write(Event(t_s * 10**9, "exclusion", Severity.WARNING, "", {"source": source}))
    faults = [
        kinds.Outage(start_s=1),
        kinds.BaroStep(start_s=40, size_m=50),
        kinds.RangeStep(start_s=20, satellite="galileo", size_m=9),
    ]
    add_alerts(found := Figures(), out, rows, faults, 0)
    assert (found.false_alerts, found.wrong_exclusions, found.time_to_detection_s) == (2, 1, 2)
    assert (found.time_to_exclusion_s, found.time_to_second_exclusion_s) == (10, 7)
    assert found.time_to_recovery_s is None
    rows["hpl_m"][[*range(35), *range(42, 60)]] = 10.0
    add_alerts(found, out, rows, faults, 0)
    assert found.time_to_recovery_s == 12


@pytest.mark.parametrize(
    ("marks", "expected_s"),
    [("..--..", 0), (".xx--.", 2), (".x.x.x--", 5), ("x-xxx-x.", 3), ("...xxx", 2)],
)
def test_a_level_misleads_until_it_is_withdrawn_or_covers_for_good(marks, expected_s):
    rows = unknown_rows(len(marks))
    rows["t_ns"] = np.arange(len(marks)) * 10**9
    rows["vpl_m"] = [{".": 2.0, "x": 0.5, "-": np.nan}[mark] for mark in marks]
    ones = np.ones((len(marks), 3))
    assert time_to_withdrawal_s(Comparison(Track(rows, ""), ones, ones, ones, None)) == expected_s


def test_a_fault_goes_into_each_satellite_of_a_recording_in_turn(campaign):
    reference = data_path("fusion/tokyo-car-2020/reference.csv.gz")
    Path("tokyo.toml").write_text(
        f"[recordings.tokyo]\nsource = '{rigs.tokyo()}'\nreference = '{reference}'\n"
        "start_s = 30\nduration_s = 8\n"
        "[[faults.step]]\nkind = 'range_step'\nsatellite = 'each'\nstart_s = 5\nsize_m = 1000\n"
    )
    done = campaign("tokyo.toml")
    assert done.returncode == 0
    assert len({row["faulty"] for row in done.rows}) == len(done.rows) > 10
    assert sum(row["excluded"] == row["faulty"] for row in done.rows) > 10
    assert {row["fault_free_epochs"] for row in done.rows} == {"25"}


def test_a_wrong_fixed_position_misleads(campaign):
    data_path("receivers/rinex3-esbc-precise")
    Path("esbc.toml").write_text(
        "".join(
            f"[recordings.{name}]\nsource = '{rigs.RIGS / 'rinex-station.toml'}'\n"
            f"position_ecef_m = {(ESBC_ANTENNA_E + shift_m).tolist()}\nduration_s = 600\n"
            for name, shift_m in (("right", 0), ("wrong", 100))
        )
    )
    done = campaign("esbc.toml")
    assert done.returncode == 1
    assert [row["misleading_rows"] for row in done.rows] == ["0", "20"]


@pytest.mark.parametrize(
    ("old", "new", "told"),
    [
        ("seeds", "seed", "scenarios.hop.seed is not known"),
        ("seeds = 2", "seeds = 0", "scenarios.hop.seeds cannot be 0"),
        ("[scenarios.hop]", "[scenarios]", "write [scenarios.NAME]"),
        ("[faults]", "[fault]", "did you mean faults?"),
        ("size_m", "size", "faults.step: fault 1 (range_step): size is not known"),
        ("none = []", "cut = [{kind = 'dropped_bytes', start_s = 1}]", "damages bytes"),
        ("[faults]", "[settings.a]\nrig = ['integrity.metod=x']\n[faults]", "did you mean method?"),
        ("[faults]", "[recordings.a]\nsource = 'x'\n[faults]", "reference or position_ecef_m"),
    ],
)
def test_a_bad_config_is_refused_before_any_run(campaign, small, old, new, told):
    small.write_text(SMALL.replace(old, new))
    done = campaign(small)
    assert done.returncode == 2
    assert told in done.stderr
    assert not Path("out").exists()


class Fatal:
    def load(self):
        os._exit(1)


def test_a_process_that_dies_costs_one_run(small):
    runs = plan(small)[:2]
    fatal = Run("", "", "", Fatal(), (), "", "fatal")
    found = {each.key: each for each in workers.locally([fatal, *runs], 2)}
    assert "process died" in found.pop("fatal").figures.error
    assert found == {each.key: each for each in workers.locally(runs, 1)}


def test_a_cluster_that_loses_a_worker_gives_the_local_results(campaign, cli, small, monkeypatch):
    distributed = pytest.importorskip("distributed")
    more = "scenarios.hop.seeds=8"
    local = campaign(small, more, out="local")
    with ExitStack() as stack:
        cluster = stack.enter_context(
            distributed.LocalCluster(
                n_workers=0, host="127.0.0.1", protocol="tcp", dashboard_address="127.0.0.1:0"
            )
        )
        address = cluster.scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--no-nanny"]
        command += ["--nthreads", "1", "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        pair = {name: subprocess.Popen([*command, "--name", name]) for name in "ab"}
        for worker in pair.values():
            stack.callback(worker.wait)
            stack.callback(worker.kill)
        cluster.wait_for_workers(2, timeout=120)
        on_cluster = workers.on_cluster

        def with_a_kill(runs, address):
            outcomes = on_cluster(runs, address)
            yield next(outcomes)
            deadline_s = time.monotonic() + 60
            while not (busy := [w for w in [*cluster.scheduler.workers.values()] if w.processing]):
                assert time.monotonic() < deadline_s, "the campaign ended before the kill"
                time.sleep(0.01)
            pair[busy[0].name].kill()
            yield from outcomes

        monkeypatch.setattr(workers, "on_cluster", with_a_kill)
        done = cli("campaign", small, "--out", "far", "--scheduler", address, "--set", more)
        assert {worker.poll() for worker in pair.values()} == {None, -signal.SIGKILL}
    assert done.returncode == 0
    assert rigs.read_rows("far/results.csv") == local.rows
