"""The search, through the command; and its breeding and ladder against made-up outcomes."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from hil.campaign import results, workers
from hil.campaign.outcome import Figures, Outcome, execute
from hil.campaign.search import ladder
from hil.campaign.search.config import Search
from hil.campaign.search.evolution import evolve
from hil.simulator.faults.reader import KINDS
from tests.hil import rigs

SEARCH = rigs.RIGS.parent / "campaigns" / "search.toml"
SMALL = "search.duration_s=90", "search.generations=1", "search.keep=1"


@pytest.fixture
def search(cli):
    def call(*overrides, out="out"):
        return cli("campaign", SEARCH, "--out", out, "--jobs", 1, *rigs.sets(*SMALL, *overrides))

    return call


def by(ratio_of):
    """Stand in for the navigator."""
    return lambda runs: [
        Outcome(run.key, Figures(worst_error_over_level=ratio_of(run))) for run in runs
    ]


def repeated(cli, path):
    """Give the ratio that a saved flight claims, and the one that its own commands give."""
    text = path.read_text("utf-8")
    simulate, replay, score = map(shlex.split, re.findall(r"(?m)^#   navfuse (.*)", text))
    assert (cli(*simulate).returncode, cli(*replay).returncode) == (0, 0)
    scored = json.loads(cli(*score, "--json").stdout)
    return float(re.search(r"over level ([\d.]+)", text)[1]), scored["worst_error_over_level"]


def test_the_seed_decides_the_flights_whatever_order_they_finish_in(search, monkeypatch):
    small = "search.flights=4", "search.threats=[satellite]"
    search(*small)
    monkeypatch.setattr(workers, "locally", lambda runs, _: (execute(run) for run in runs[::-1]))
    search(*small, out="backwards")
    for name in "results.csv", "satellite-1.toml":
        first, second = (Path(out, name).read_text("utf-8") for out in ("out", "backwards"))
        assert first == second.replace("backwards", "out")
    assert "Runs: 2, of which done before: 2" in search(*small).stderr
    assert "done before: 2" not in search(*small, "search.seed=2").stderr


def test_a_saved_flight_gives_its_ratio_through_the_commands(search, cli):
    search(
        "search.flights=2",
        "search.threats=[satellite,outage]",
        "search.scenario=[baro.in_rig=false]",
    )
    for threat in "satellite", "outage":
        claimed, scored = repeated(cli, Path(f"out/{threat}-1.toml"))
        assert 0.01 < claimed == pytest.approx(scored, abs=0.005)
        assert "baro" not in Path(f"out/{threat}-1/replay.toml").read_text("utf-8")


def test_an_understated_model_is_found_out(search, cli):
    one_band = "search.scenario=[gnss.dual_frequency=false,errors.ionosphere=0.7]"
    small = "search.flights=4", "search.threats=[none]", one_band
    keys = "ura_m=0.1", "b_nom_m=0", "p_sat=0", "p_const=0"
    lax = [f"integrity.{system}.{key}" for system in ("gps", "galileo") for key in keys]
    lax.append("integrity.ionosphere_sigma_m=0.01")
    assert search(*small, out="honest").returncode == 0
    assert search(*small, f"search.rig={lax}").returncode == 1
    claimed, scored = repeated(cli, Path("out/none-1.toml"))
    assert 1 < claimed == pytest.approx(scored, abs=0.005)


def test_breeding_finds_what_as_many_random_flights_do_not():
    def nearness(run):
        start, wind = run.source.scenario.start, run.source.scenario.wind
        away = start.lat_deg / 80, start.lon_deg / 180, wind.from_deg / 180 - 1, wind.speed_mps / 12
        return 1.0 - np.abs(away).mean()

    bred, drawn = (
        [
            each.severity
            for each in evolve(
                SEARCH, Search(flights=80, generations=count, threats=("none",)), by(nearness)
            )
        ]
        for count in (8, 0)
    )
    assert len(bred) == len(drawn) == 80
    assert np.median(bred[-10:]) > np.percentile(drawn, 90)


def test_every_threat_keeps_to_its_faults_and_its_time():
    seen = {}
    for each in evolve(SEARCH, Search(flights=200, generations=0), by(lambda _: 0.5)):
        run, scenario = each.trial.run, each.trial.run.source.scenario
        faults = {one.fault.kind: one.fault for one in run.faults}
        seen.setdefault(run.fault_name, set()).update(faults.keys() - {"imu_repeats"})
        timed = run.fault_name in ("imu", "imu_coasting", "drag_off")
        assert run.allowed_s == (1 if faults.keys() & {"imu_frozen", "imu_zeroed"} else 6 * timed)
        if run.fault_name == "constellation":
            assert len(scenario.gnss.constellations) == 2
        if run.fault_name == "imu_coasting":
            assert scenario.baro.in_rig and faults["outage"].covers(run.faults[-1].fault.start_s)
    assert seen["none"] == set() and seen["drag_off"] == {"spoof"}
    assert seen["satellite"] == {"range_step", "range_ramp", "outage"}
    assert seen["imu"] == {k for k in KINDS if k.startswith("imu")} - {
        "imu_repeats",
        "imu_clipping",
    }


@pytest.mark.parametrize(
    ("span_s", "allowed_s", "is_broken"), [(0.0, 0, True), (6.0, 6, False), (6.1, 6, True)]
)
def test_a_timed_threat_may_mislead_for_its_time_alone(span_s, allowed_s, is_broken):
    figures = Figures(misleading_rows=1, worst_error_over_level=2, time_to_withdrawal_s=span_s)
    assert bool(results.trouble(Outcome("", figures), allowed_s)) == is_broken


def test_the_ladder_counts_a_size_only_if_all_above_it_are_caught():
    def made_up(runs):
        for run in runs:
            size = np.linalg.norm(getattr(run.faults[-1].fault, "velocity_mps", 0))
            is_seen = size >= 0.05 and (size, run.seed) != (0.5, 2)
            late_s = 9.0 * (size == 0.2)
            yield Outcome(
                "",
                Figures(time_to_detection_s=3.0 if is_seen else None, time_to_withdrawal_s=late_s),
            )

    climbed = ladder.climb(SEARCH, Search(grades=("tactical",), ladder_trials=2), made_up)
    velocity, acceleration, *_ = ladder.smallest_caught(climbed)
    assert velocity == ["drag-off (m/s)", "tactical", "1", "0.2", "0"]
    assert acceleration[2:] == ["-", "-", "0"]
    lowest, highest = (execute(climbed[rung][0]).figures for rung in (0, 9))
    assert lowest.time_to_detection_s is None and highest.time_to_detection_s < 6


@pytest.mark.parametrize(
    ("override", "told"),
    [
        ("search.flight=5", "search.flight is not known"),
        ("search.flights=3", "give at least 8, one for each of search.threats"),
        ("search.flights=0", "search.flights is 0, and so is ladder_trials"),
        ("search.threats=[satelite]", "did you mean satellite?"),
        ("search.duration_s=10", "search.duration_s cannot be 10"),
        ("search.rig=[integrity.metod=raim]", "did you mean method?"),
        ("search.scenario=[stress.tone=1]", "search.scenario: stress.tone is not known"),
        ("settings.a.rig=[]", "settings cannot go with [search]"),
    ],
)
def test_a_bad_search_is_refused_before_any_flight(search, override, told):
    done = search(override)
    assert done.returncode == 2
    assert told in done.stderr
    assert not Path("out").exists()
