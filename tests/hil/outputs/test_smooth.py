"""From a flight's files to a reference, a score and a calibration, as docs/reference.md goes."""

import json
from pathlib import Path

import pytest

from tests.flights import SCENARIOS
from tests.hil.rigs import read_rows


def test_a_smoothed_replay_serves_as_the_reference_of_its_own_flight(cli, tmp_path):
    rig, reference, plain = (tmp_path / name for name in ("replay.toml", "ref.csv", "plain.csv"))
    assert cli("simulate", SCENARIOS / "rtk.toml", "--out", tmp_path).returncode == 0
    before = set(tmp_path.iterdir())
    done = cli("replay", rig, "--smooth", "--out", reference)
    assert done.returncode == 0, done.stderr
    assert all(path.name.startswith("ref") for path in set(tmp_path.iterdir()) - before)
    rows = read_rows(reference)
    assert {(row["hpl_m"], row["vpl_m"], row["integrity"]) for row in rows} == {
        ("", "", "unavailable")
    }
    assert sum(row["corrections"] == "rtk_fixed" for row in rows) > 0.9 * len(rows)

    cli("replay", rig, "--set", "corrections.method=none", "--out", plain)
    truth, lines = tmp_path / "truth.csv", plain.read_text().splitlines(keepends=True)
    plain.write_text("".join(line for line in lines if ",aligning," not in line))
    own, by_truth, by_reference = (
        json.loads(cli("score", *files, "--json").stdout)
        for files in ((reference, truth), (plain, truth), (plain, reference))
    )
    assert own["horizontal_m"]["median"] < 0.03
    assert by_reference["vertical_m"]["rms"] == pytest.approx(
        by_truth["vertical_m"]["rms"], abs=0.05
    )

    page = tmp_path / "report.html"
    assert cli("report", plain, "--reference", reference, "--out", page).returncode == 0
    done = cli("calibrate", "baro", rig, "--reference", reference)
    assert done.returncode == 0, done.stderr
    assert "pitch_slope_m_per_deg" in done.stdout


@pytest.mark.parametrize("window", [(), ("--start", 1.5), ("--end", 2)])
def test_a_recording_is_smoothed_row_for_row(cli, tmp_path, window):
    recording = Path(__file__).parents[1] / "recording" / "format1.mcap"
    for name, more in (("plain.csv", ()), ("smooth.csv", ("--smooth",))):
        assert cli("replay", recording, "--out", tmp_path / name, *window, *more).returncode == 0
    plain, smooth = read_rows(tmp_path / "plain.csv"), read_rows(tmp_path / "smooth.csv")
    assert [row["gps_tow_s"] for row in smooth] == [row["gps_tow_s"] for row in plain]
    assert {row["reason"] for row in smooth} == {"smoothed"}
    assert float(smooth[0]["sigma_n_m"]) <= float(plain[0]["sigma_n_m"])


@pytest.mark.parametrize("more", [(), ("--out", "a.csv", "--publish")])
def test_smoothing_needs_a_file_to_write_and_cannot_publish(cli, more):
    done = cli("replay", "rig.toml", "--smooth", *more)
    assert done.returncode == 2
    assert "it needs --out" in done.stderr
