"""Fault files, and ``replay --faults``."""

import re
from pathlib import Path

import msgspec
import numpy as np
import pytest

from fusion.errors import InputError
from hil.config import load_rig
from hil.replay import replay
from hil.simulator.faults import load_faults
from hil.simulator.faults.reader import KINDS
from hil.sinks import Collector
from tests.hil.rigs import colorado, read_rows

MANUAL = Path(__file__).resolve().parents[3] / "docs" / "faults.md"


def fault_file(folder, *faults):
    path = folder / "faults.toml"
    path.write_text("".join("[[faults]]\n" + fault.replace("; ", "\n") + "\n" for fault in faults))
    return path


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ('kind = "jaming"', 'fault 2 has the unknown kind "jaming" (did you mean jamming?)'),
        ("start_s = 1", "fault 2 has no kind"),
        ('kind = "jamming"; start_s = 1', "fault 2 (jamming): drop_db is missing"),
        ('kind = "outage"; start = 1', "start is not known"),
        ('kind = "outage"; start_s = nan', "start_s cannot be NaN"),
        ('kind = "outage"; start_s = 1; duration_s = 0', "duration_s cannot be 0"),
        ('kind = "outage"; start_s = 1; satellite = "X1"', 'satellite cannot be "x1"'),
        ('kind = "outage"; start_s = 1; satellite = ""', 'satellite cannot be ""'),
        ('kind = "unplugged"; start_s = 1; port = "gps"', 'give one of "baro", "gnss", "imu"'),
        ('kind = "imu_stuck"; start_s = 1; axes = ["gyro_w"]', "(imu_stuck): axes cannot be"),
        ('kind = "spoof"; start_s = 1', "fault 2 (spoof): does nothing; give velocity_mps"),
    ],
)
def test_bad_fault_is_refused_by_name(tmp_path, fault, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_faults(fault_file(tmp_path, 'kind = "outage"; start_s = 0', fault))


@pytest.mark.parametrize("text", ["", "[faults]\nkind = 'outage'", "[[fault]]\nkind = 'outage'"])
def test_file_without_a_list_of_faults_is_refused(tmp_path, text):
    (tmp_path / "faults.toml").write_text(text)
    with pytest.raises(InputError, match=re.escape("[[faults]]")):
        load_faults(tmp_path / "faults.toml")


def test_manual_has_every_kind_and_key_and_its_example_loads(tmp_path):
    manual = MANUAL.read_text()
    for name, kind in KINDS.items():
        assert f"`{name}`" in manual
        assert all(f"`{field.name}`" in manual for field in msgspec.structs.fields(kind))
    (tmp_path / "faults.toml").write_text(re.search(r"```toml\n(.*?)```", manual, re.DOTALL)[1])
    assert len(load_faults(tmp_path / "faults.toml")) == 2


def test_replay_injects_faults_and_warns_of_one_that_meets_no_data(cli, tmp_path):
    faults = fault_file(
        tmp_path,
        'kind = "outage"; start_s = 80; duration_s = 10',
        'kind = "range_step"; start_s = 5; satellite = "G99"; size_m = 50',
    )
    result = cli("replay", colorado(), "--faults", faults, "--out", tmp_path / "out.csv")
    assert result.returncode == 0
    rows = [row for row in read_rows(tmp_path / "out.csv") if row["mode"] == "coasting"]
    assert 7.5 < float(rows[-1]["gps_tow_s"]) - float(rows[0]["gps_tow_s"]) < 11
    assert "fault 2 (range_step) changed nothing" in result.stderr
    assert "fault 1" not in result.stderr


def test_replay_damages_the_bytes_of_a_file_only_for_the_duration(tmp_path):
    faults = fault_file(
        tmp_path,
        'kind = "corrupted_bytes"; start_s = 80; duration_s = 5; probability = 0.02',
        'kind = "dropped_bytes"; port = "imu"; start_s = 0; duration_s = 9; probability = 0.002',
    )
    sink = Collector()
    status = replay(load_rig(colorado()), [sink], faults=load_faults(faults))
    gnss, imu = (port for name, port in status["ports"].items() if name[:3] != "nav")
    assert gnss["errors"]["bad_checksum"] >= 15
    assert sum(imu["errors"].values()) > 10
    t_s = np.array([report.t_ns for report in sink.reports]) / 1e9
    gaps_s = np.diff(t_s)
    assert gaps_s[gaps_s > 0.3] == pytest.approx([5.25], abs=0.3)
    assert not [event for event in sink.events if event.kind == "fault_idle"]
