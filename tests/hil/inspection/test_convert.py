import subprocess
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from drivers.files.sensor_columns import ImuColumns
from drivers.files.sensor_table import SensorTableDriver
from fusion.earth.time import WEEK_NS
from fusion.measurements import (
    NO_STAMP,
    BaroSamples,
    Clock,
    Ephemerides,
    GnssEpoch,
    ImuSamples,
    Ticks,
)
from hil.inspection.sample_csv import SampleCsv
from hil.inspection.subject import Subject
from tests.drivers.files.feeding import read_all
from tests.hil.rigs import colorado
from tests.shared_data import data_path, rtklib_tool

KMS3 = "receivers/rinex2-rinex4/KMS300DNK_R_20221591000_01H_"


def held(path, kind):
    subject = Subject(str(path))
    found = [each for _, each in subject if isinstance(each, kind)]
    assert not any(channel.status()["errors"] for channel in subject.channels.values())
    return found


def joined(records, *order):
    return np.sort(np.concatenate(records), order=order)


def rnx2rtkp(systems, *paths):
    """Systems go in a file: in this release, ``-sys`` also turns on those after the one named."""
    options = Path(paths[0]).with_suffix(".conf")
    mask = sum({"G": 1, "R": 4, "E": 8, "C": 32}[letter] for letter in systems)
    options.write_text(f"pos1-navsys={mask}\n")
    command = [rtklib_tool("rnx2rtkp"), "-k", options, "-p", "0", "-e", *paths]
    lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
    return np.array([line.split()[2:5] for line in lines if not line.startswith("%")], float)


@pytest.fixture
def kms3(cli, tmp_path):
    for name in ("30S_MO.crx", "MN.rnx.gz"):
        assert cli("convert", data_path(KMS3 + name), "--out", tmp_path).returncode == 0
    return next(tmp_path.glob("*_MO.obs")), next(tmp_path.glob("*_MN.nav"))


def test_rtklib_solves_each_system_alone_as_it_does_from_its_own_conversion(cli, tmp_path):
    capture = data_path("receivers/hiroshima-oem729-f9p/20230819-061342qlnav.nov")
    assert cli("convert", capture, "--out", tmp_path).returncode == 0
    ours = [tmp_path / f"{capture.stem}.{ending}" for ending in ("obs", "nav")]
    theirs = [tmp_path / f"theirs.{ending}" for ending in ("obs", "nav")]
    command = [rtklib_tool("convbin"), "-r", "nov", "-v", "3.04", "-o", theirs[0], "-n", theirs[1]]
    subprocess.run([*command, capture], check=True, capture_output=True)
    for system in "GERC":
        positions_e = rnx2rtkp(system, *ours)
        assert len(positions_e) == 30
        assert_allclose(positions_e, rnx2rtkp(system, *theirs), rtol=0, atol=0.001)


def test_ephemerides_of_five_systems_come_back_unchanged(kms3):
    before, after = (
        joined([each.records for each in held(path, Ephemerides)], "sat", "message", "toe_ns")
        for path in (data_path(KMS3 + "MN.rnx.gz"), kms3[1])
    )
    assert len({*before["sat"] // 100}) == 5
    is_glonass = before["sat"] // 100 == 3  # RINEX 3.04 has no place for these two.
    before["group_delay_s"][is_glonass] = before["accuracy_m"][is_glonass] = 0
    for name in before.dtype.names:
        compare = assert_array_equal if before[name].dtype.kind in "iu" else assert_allclose
        compare(after[name], before[name], err_msg=name)


def test_a_rig_becomes_files_that_hold_the_same_measurements(cli, tmp_path):
    result = cli("convert", colorado(), "--out", tmp_path / "new")
    assert "536 epochs" in result.stdout and "20,455 samples" in result.stdout
    stem = tmp_path / "new" / "colorado-walk"
    epochs = zip(held(colorado(), GnssEpoch), held(f"{stem}.obs", GnssEpoch), strict=True)
    for before, after in list(epochs)[::20]:
        assert abs(before.t_receiver_ns - after.t_receiver_ns) <= 50
        old, new = (joined([e.observations], "sat", "band", "attribute") for e in (before, after))
        for name in old.dtype.names:
            assert_allclose(new[name], old[name], rtol=0, atol=0.00051, err_msg=name)
    tables = held(colorado(), ImuSamples), held(f"{stem}_imu.csv", ImuSamples)
    for name in ("t_ns", "accel_mps2", "gyro_radps"):
        old, new = (np.concatenate([getattr(run, name) for run in runs]) for runs in tables)
        assert_allclose(new, old, rtol=1e-15)
    assert len(rnx2rtkp("GEC", f"{stem}.obs", f"{stem}.nav")) > 500


def test_stamps_keep_the_nanosecond_across_the_end_of_the_week():
    t_ns = 2300 * WEEK_NS + np.array([-1, 1])
    table = SampleCsv("imu")
    rows, _ = table.rows(ImuSamples(t_ns, np.ones((2, 3)), np.ones((2, 3))))
    (read,) = read_all(SensorTableDriver("imu.csv", imu=ImuColumns()), table.header() + rows)
    assert (read.t_ns.tolist(), read.clock) == (t_ns.tolist(), Clock.GPS)


def test_samples_before_a_sensors_first_fix_stand_apart_with_their_counter():
    ticks = Ticks(np.array([5, 6]) * 10**8)
    samples = BaroSamples(np.array([NO_STAMP, 7]), np.array([9e4, 8e4]), Clock.TIME_OF_WEEK, ticks)
    assert SampleCsv("baro").rows(samples) == ("0.000000007,80000.0\n", "0.500000000,,90000.0\n")


def test_an_input_is_never_overwritten_and_nothing_is_left_behind(cli, kms3):
    obs, before = kms3[0], kms3[0].read_bytes()
    result = cli("convert", obs, "--out", obs.parent)
    assert result.returncode == 2 and "is an input" in result.stderr
    assert obs.read_bytes() == before and {*obs.parent.iterdir()} == {*kms3}


@pytest.mark.parametrize(
    ("text", "out", "message"),
    [("a,b\n1,2\n", "new", "gave no ranges"), ("a,b\n1,2\n", "log.csv", "cannot be written")],
)
def test_what_cannot_be_converted_is_named(cli, tmp_path, text, out, message):
    (tmp_path / "log.csv").write_text(text)
    result = cli("convert", tmp_path / "log.csv", "--out", tmp_path / out)
    assert result.returncode == 2 and message in result.stderr
