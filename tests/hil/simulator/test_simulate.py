"""``navfuse simulate --out``"""

from typing import get_args

import numpy as np
import pytest
from msgspec.structs import fields
from numpy.testing import assert_allclose

from fusion.measurements import BaroSamples, GnssEpoch, ImuSamples
from hil import replay
from hil.config import load_rig
from hil.config.toml_file import all_keys
from hil.simulator import files
from hil.simulator.flight import simulate
from hil.simulator.legs import Leg
from hil.simulator.scenario import Scenario, load_scenario
from tests.hil.rigs import sets
from tests.hil.simulator.scenarios import AIRBORNE, SCENARIOS, leg, written

TURN = leg("turn", turn_deg=60, bank_deg=30)


def joined(measurements, kind, name):
    return np.concatenate([getattr(one, name) for one in measurements if isinstance(one, kind)])


@pytest.mark.parametrize("time", ["2025-06-14T23:59:55", "1999-08-21T23:59:55", "2060-01-01"])
def test_the_files_replay_as_the_flights_own_measurements(cli, tmp_path, time):
    overrides = (*AIRBORNE, f"start.time={time}", "gnss.lever_arm_m=[1,2,-1]")
    flight = simulate(written(tmp_path, TURN, *overrides, "seed=7"))
    out = tmp_path / "new folder"
    done = cli("simulate", tmp_path / "flight.toml", "--out", out, "--seed", 7, *sets(*overrides))
    assert done.returncode == 0, done.stderr
    rig = load_rig(out / "replay.toml")
    assert rig.settings.gnss.lever_arm_m == (1, 2, -1)
    ours, read = list(flight.measurements()), list(replay.measurements(rig))
    for kind, name, step in [
        (ImuSamples, "accel_mps2", 1e-7),
        (ImuSamples, "gyro_radps", 1e-10),
        (BaroSamples, "pressure_pa", 1e-3),
    ]:
        assert joined(read, kind, "t_ns").tolist() == joined(ours, kind, "t_ns").tolist()
        assert_allclose(joined(read, kind, name), joined(ours, kind, name), rtol=0, atol=step)
    sent, got = (joined(one, GnssEpoch, "observations") for one in (ours, read))
    for name in ("sat", "band", "pseudorange_m", "carrier_cycles", "cn0_dbhz"):
        assert got[name].tolist() == sent[name].tolist()


def test_bursts_rise_in_time_and_an_unplugged_port_is_silent(tmp_path):
    fault = '[[faults]]\nkind = "unplugged"\nport = "imu"\nstart_s = 2\nduration_s = 3\n'
    flight = simulate(written(tmp_path, TURN + fault, *AIRBORNE))
    t_ns, ports, _ = map(np.array, zip(*files.bursts(flight), strict=True))
    assert np.diff(t_ns).min() >= 0
    assert np.diff(t_ns[ports == "imu"]).max() == 3_005_000_000
    assert np.diff(t_ns[ports == "gnss"]).max() == 200_000_000


def test_a_scenario_is_never_written_over(cli, tmp_path):
    (tmp_path / "replay.toml").write_text(leg("hold", duration_s=2))
    done = cli("simulate", tmp_path / "replay.toml", "--out", tmp_path)
    assert (done.returncode, "is an input" in done.stderr) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["replay.toml"]
    assert load_scenario(tmp_path / "replay.toml").legs


def test_a_file_in_place_of_the_folder_is_refused(cli, tmp_path):
    written(tmp_path, leg("hold", duration_s=2))
    done = cli("simulate", tmp_path / "flight.toml", "--out", tmp_path / "flight.toml")
    assert (done.returncode, "cannot be written" in done.stderr) == (2, True)


def test_the_manual_names_every_key():
    manual = (SCENARIOS.parents[1] / "docs" / "simulator.md").read_text()
    borrowed = "corrections.", "ground."  # A rig's and a ground station's, with pages of their own.
    keys = [key for key in all_keys(Scenario) if "." in key and not key.startswith(borrowed)]
    names = {key.rpartition(".")[2] for key in keys}
    names |= {key.name for kind in get_args(Leg) for key in fields(kind)}
    assert [name for name in names if f"`{name}`" not in manual] == []
