"""``navfuse replay`` on good input."""

import math
import re
import time

import pytest

from hil import replay as replaying
from hil.config import load_rig
from hil.outputs.columns import DECIMALS, WORD
from hil.outputs.csv_text import format_rows
from hil.sinks import Collector
from tests.hil.live_rig import Subscriber
from tests.hil.outputs.test_outputs import FIXED_COLUMNS
from tests.hil.rigs import (
    colorado,
    colorado_bursts,
    colorado_lines,
    dc3,
    navfuse,
    read_rows,
    sets,
)

WALK_S = 408775.232 - 408639.748


@pytest.fixture(scope="module")
def walk(tmp_path_factory):
    """The Colorado walk's CSV, from the real command."""
    out = tmp_path_factory.mktemp("walk") / "walk.csv"
    result = navfuse("replay", colorado(), "--out", out)
    assert result.returncode == 0, result.stderr
    assert f"{len(read_rows(out))} rows in" in result.stdout
    assert "\x1b" not in result.stdout + result.stderr
    return out


def test_there_is_a_row_for_each_imu_sample_from_the_first_fix_on(walk):
    assert walk.read_text().startswith(FIXED_COLUMNS)
    rows = read_rows(walk)
    times_s = [float(row["gps_tow_s"]) for row in rows]
    assert times_s[0] < 408667  # the stream's fifth ephemeris is complete at 408666
    assert times_s == [t_s for t_s, _ in colorado_lines()[1] if t_s >= times_s[0]]
    assert {row["gps_week"] for row in rows} == {"2381"}
    assert float(rows[-1]["lat_deg"]) == pytest.approx(40.0967, abs=1e-3)
    assert float(rows[-1]["lon_deg"]) == pytest.approx(-105.1472, abs=1e-3)


def test_a_field_is_a_finite_number_a_fixed_word_or_empty(walk):
    rows = read_rows(walk)
    assert {"aligning", "fused"} <= {row["mode"] for row in rows}
    assert {"exceeded", "unavailable"} <= {row["integrity"] for row in rows}
    numbers = [name for name, decimals in DECIMALS.items() if decimals != WORD]
    for row in rows:
        assert all(math.isfinite(float(row[name] or 0)) for name in numbers)
        assert all(row[name] for name in ("lat_deg", "lon_deg", "height_m", "sigma_n_m"))
        assert row["mode"] in ("gnss", "aligning", "fused", "coasting")
        assert re.fullmatch(r"(([GEJ]\d\d|baro)( |$))*", row["excluded"])
        if row["integrity"] in ("ok", "exceeded"):
            assert float(row["hpl_m"]) > 0 and float(row["vpl_m"]) > 0 and not row["reason"]
        else:
            assert row["integrity"] in ("alert", "unavailable")
            assert not row["hpl_m"] and not row["vpl_m"] and row["reason"]
        if row["mode"] in ("gnss", "aligning"):
            assert not row["yaw_deg"]
    assert all(row["yaw_deg"] for row in rows[-1000:])


def test_without_an_imu_there_is_a_row_for_each_epoch(cli, tmp_path):
    assert cli("replay", dc3(), "--out", tmp_path / "out.csv").returncode == 0
    rows = read_rows(tmp_path / "out.csv")
    assert [round(float(row["gps_tow_s"])) for row in rows] == list(range(399826, 401326))
    assert {(row["mode"], row["roll_deg"], row["yaw_deg"]) for row in rows} == {("gnss", "", "")}


def test_an_override_reaches_the_navigator(cli, tmp_path):
    verdicts = {}
    for limit_m in (1, 5000):
        overrides = sets(f"integrity.hal_m={limit_m}")
        assert cli("replay", dc3(), "--out", tmp_path / "out.csv", *overrides).returncode == 0
        verdicts[limit_m] = read_rows(tmp_path / "out.csv")[100]["integrity"]
    assert verdicts == {1: "exceeded", 5000: "ok"}


def test_the_summary_tells_of_an_unused_constellation_and_that_nothing_was_saved(cli):
    summary = cli("replay", dc3(), *sets("gnss.systems=[gps,galileo]")).stdout
    assert re.search(r"gps \d+, galileo 0 \(not_tracked\)", summary)
    assert "Nothing was saved" in summary


def test_a_paced_replay_takes_its_time_and_gives_the_same_file(cli, walk, tmp_path):
    start_s = time.monotonic()
    assert cli("replay", colorado(), "--speed", 30, "--out", tmp_path / "out.csv").returncode == 0
    assert time.monotonic() - start_s > 0.99 * WALK_S / 30
    assert (tmp_path / "out.csv").read_bytes() == walk.read_bytes()


def test_the_pace_is_the_recording_time_over_the_speed(cli, monkeypatch):
    clock = {"ns": 0}
    monkeypatch.setattr(replaying.time, "monotonic_ns", lambda: clock["ns"])
    monkeypatch.setattr(
        replaying.time, "sleep", lambda s: clock.update(ns=clock["ns"] + math.ceil(s * 1e9))
    )
    assert cli("replay", dc3(), "--speed", 4).returncode == 0
    assert clock["ns"] / 1e9 == pytest.approx(1499 / 4, abs=0.01)


def test_a_subscriber_gets_the_rows_of_the_file(cli, tmp_path):
    endpoint = f"ipc://{tmp_path}/z"
    subscriber = Subscriber(endpoint)
    try:
        arguments = ["--publish", "--speed", 500, *sets(f"output.endpoint={endpoint}")]
        assert cli("replay", dc3(), "--out", tmp_path / "out.csv", *arguments).returncode == 0
        subscriber.wait_for("status", lambda body: body["rows"] == 1500)
    finally:
        subscriber.close()
    rows, navs = read_rows(tmp_path / "out.csv"), subscriber["nav"]
    assert len(navs) > 1000  # the first few leave before a subscriber has joined
    assert [nav["seq"] for nav in navs] == list(range(len(rows) - len(navs), len(rows)))
    for nav in navs:
        for name, text in rows[nav["seq"]].items():
            if text and DECIMALS[name] != WORD:
                assert abs(nav[name] - float(text)) <= 0.51 * 10.0 ** -DECIMALS[name]
            else:
                assert nav[name] == (text or None)
    assert subscriber["integrity"][-1]["excluded"] == "G27"
    assert any("G27" in event["message"] for event in subscriber["event"])
    assert subscriber["status"][-1]["progress"] == 1


@pytest.mark.parametrize(("rig", "read_bytes"), [(colorado, 61), (colorado, 4099), (dc3, 1021)])
def test_the_size_of_the_reads_never_changes_the_result(monkeypatch, rig, read_bytes):
    def result():
        collector = Collector()
        replaying.replay(load_rig(rig()), [collector])
        return format_rows(collector.solutions), [event.message for event in collector.events]

    usual = result()
    monkeypatch.setattr(replaying, "READ_BYTES", read_bytes)
    assert result() == usual


def test_damaged_frames_and_rows_are_counted_and_skipped(cli, walk, tmp_path):
    bursts = [bytearray(data) for _, data in colorado_bursts()]
    for index in (300, 350, 400):
        bursts[index][-100] ^= 0x10
    header, timed = colorado_lines()
    lines = [line for _, line in timed]
    lines[9000] = lines[9000][:20] + b"\n"
    lines[9500] = lines[9500].replace(b",", b",\xff", 1)
    lines[9900] = lines[9900].rpartition(b",")[0] + b",nan\n"
    (tmp_path / "a.ubx").write_bytes(b"".join(bursts))
    (tmp_path / "a.csv").write_bytes(header + b"".join(lines))

    sources = sets(f"gnss.source={tmp_path}/a.ubx", f"imu.source={tmp_path}/a.csv")
    result = cli("replay", colorado(), "--out", tmp_path / "out.csv", *sources)
    assert result.returncode == 0
    assert re.search(r"a\.ubx: .*bad_checksum 3", result.stdout)
    assert re.search(r"a\.csv: wrong number of cells 1, not a finite number 2", result.stdout)
    rows, clean = read_rows(tmp_path / "out.csv"), read_rows(walk)
    assert len(rows) == len(clean) - 3
    for name in ("lat_deg", "lon_deg"):
        assert float(rows[-1][name]) == pytest.approx(float(clean[-1][name]), abs=2e-6)
    assert not re.search(r"(?i)nan|inf", (tmp_path / "out.csv").read_text())
