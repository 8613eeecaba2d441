"""What the first release stored opens whole. No figure here is one that a better filter moves."""

import csv
import json
import shutil
import tomllib

import numpy as np
import pytest
from mcap.reader import make_reader

from hil.analysis.score import score
from hil.campaign.ledger import Ledger
from hil.config import load_rig
from hil.recording import ephemeris_cache
from tests.hil.recording.flights import kinds, replayed
from tests.promises.written import STORED, channels, navfuse

NEAR_M = 10.0
FORMATS = (1, 2, 3)


def recording(number):
    return STORED / f"format{number}.mcap"


def table(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("number", FORMATS)
def test_every_byte_of_a_recording_reaches_its_driver_undamaged(number):
    with recording(number).open("rb") as file:
        assert next(make_reader(file).iter_metadata()).metadata["format"] == str(number)
    held, out = channels(recording(number)), replayed(recording(number))
    then, now = json.loads(held["status"][-1])["ports"], out.status["ports"]
    assert set(now) == set(then) >= {"gnss", "imu", "baro"}
    for name, port in now.items():
        assert port["bytes"] == sum(map(len, held[f"raw/{name}"]))
        assert port["measurements"] == then[name]["measurements"] > 0
        assert not any(port["errors"].values())
    assert not {"recording_gap", "recording_damaged"} & set(kinds(out))
    assert len(out.reports) >= len(held["integrity"]) > 3


@pytest.mark.parametrize("number", FORMATS)
def test_a_recording_replays_to_a_row_for_every_sample_near_the_truth(number, tmp_path, capsys):
    navfuse("replay", recording(number), "--out", out := tmp_path / "solution.csv")
    assert "is not known" not in capsys.readouterr().err
    then_s = [json.loads(data)["gps_tow_s"] for data in channels(recording(number))["nav"]]
    now_s = np.array([float(row["gps_tow_s"]) for row in table(out)])
    assert len(then_s) > 35
    assert max(np.abs(now_s - t_s).min() for t_s in then_s) < 0.01
    figures = score(out, STORED / "truth.csv")
    assert figures.compared_percent > 90
    assert figures.horizontal_m.max < NEAR_M and figures.vertical_m.max < NEAR_M


def test_format_2_brings_its_weather_and_its_warm_start():
    out = replayed(recording(2))
    assert out.status["baro_mode"] == "absolute"
    assert "warm_start" in kinds(out)


def test_format_3_brings_its_corrections():
    assert replayed(recording(3)).reports[-1].service.state == "dgnss"


def test_an_ephemeris_cache_gives_back_every_value():
    content = (STORED / "ephemerides.json").read_bytes()
    stored, records = json.loads(content), ephemeris_cache.decode(content)
    assert len(records) == len(stored) > 10
    for name in stored[0]:
        expected = np.array([each[name] for each in stored], records[name].dtype)
        np.testing.assert_array_equal(records[name], expected, name)


def test_a_calibration_pasted_into_a_rig_sets_every_key(tmp_path):
    block, path = (STORED / "calibration.toml").read_text(encoding="utf-8"), tmp_path / "rig.toml"
    (tmp_path / "gnss.ubx").touch()
    (tmp_path / "baro.csv").touch()
    path.write_text(f'[gnss]\nsource = "gnss.ubx"\n[baro]\nsource = "baro.csv"\n{block}')
    keys, baro = tomllib.loads(block), load_rig(path).settings.baro
    assert len(keys) == 6
    assert {name: getattr(baro, name) for name in keys} == keys


def test_a_campaigns_runs_are_all_read_and_stay_when_it_goes_on(tmp_path):
    content = shutil.copyfile(STORED / "runs.jsonl", tmp_path / "runs.jsonl").read_bytes()
    stored, done = [json.loads(line) for line in content.splitlines()], Ledger(tmp_path).done
    assert len(done) == len(stored) == 2
    for run in stored:
        outcome = done[run["key"]]
        assert {name: getattr(outcome.figures, name) for name in run["figures"]} == run["figures"]
        assert outcome.diagrams["Vertical"].counts == run["diagrams"]["Vertical"]["counts"]
    navfuse("campaign", STORED / "campaign.toml", "--jobs", 1, "--out", tmp_path)
    assert (tmp_path / "runs.jsonl").read_bytes().startswith(content)
    assert len(table(tmp_path / "results.csv")) == 2


def test_a_solution_scores_whole_and_its_details_reach_the_report(tmp_path):
    solution, truth = STORED / "solution.csv", STORED / "truth.csv"
    assert score(solution, truth).rows == len(table(solution)) > 35
    navfuse("report", solution, "--reference", truth, "--out", page := tmp_path / "report.html")
    lines = (STORED / "solution.details.jsonl").read_bytes().splitlines()
    epoch = next(line for line in map(json.loads, lines) if line["topic"] == "integrity")
    text = page.read_text(encoding="utf-8")
    assert [each["name"] for each in epoch["satellites"] if each["name"] not in text] == []
