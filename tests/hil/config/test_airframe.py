from pathlib import Path

import numpy as np
import pytest

from fusion.errors import InputError
from hil.config import load_rig
from hil.recording.setup import attachments, restore
from hil.simulator import files
from hil.simulator.flight import simulate
from tests.hil.simulator.scenarios import AIRBORNE, CLEAN, leg, written

EXAMPLE = Path(__file__).resolve().parents[3] / "configs" / "airframes" / "high-tail.csv"
HEADER = "azimuth_deg,elevation_deg\n"


def rig(folder, table, *overrides):
    (folder / "tail.csv").write_text(table)
    (folder / "rig.toml").write_text(
        '[gnss]\nsource = "gnss"\nbaud = 9600\n[airframe]\nobscuration = "tail.csv"\n'
    )
    return load_rig(folder / "rig.toml", overrides)


def test_a_rigs_table_travels_in_its_recording(tmp_path):
    flown = rig(tmp_path, EXAMPLE.read_text())
    assert (180, 22) in flown.settings.airframe.obscuration_deg
    assert str(tmp_path / "tail.csv") in flown.inputs
    held = {name: content for name, _, content in attachments(flown, None)}
    (tmp_path / "tail.csv").unlink()
    again, unknown = restore(tmp_path / "x.mcap", held, (), tmp_path)
    assert again.settings.airframe.obscuration_deg == flown.settings.airframe.obscuration_deg
    assert unknown == []


@pytest.mark.parametrize(
    ("table", "overrides", "message"),
    [
        (HEADER, (), "tail.csv: has no rows"),
        (HEADER + "0,0\n90,95\n", (), "line 3: elevation_deg must be"),
        (HEADER + "0,0\n90,\n180,0\n", (), "line 3: elevation_deg must be"),
        (HEADER + "0,0\n90,high\n180,0\n", (), "rows that cannot be read"),
        (HEADER + "-90,0\n300,0\n", (), "airframe.obscuration is wrong: .* one turn"),
        (HEADER + "0,0\n", ["airframe.obscuration_deg=[[0, 5]]"], "differs from"),
        (HEADER + "0,0\n", ["airframe.obscuration=[tail.csv, tail.csv]"], "several files"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(tmp_path, table, overrides, message):
    with pytest.raises(InputError, match=message):
        rig(tmp_path, table, *overrides)


def test_the_simulator_loses_what_the_table_hides_and_tells_its_rig(tmp_path):
    def fly(*overrides):
        text = leg("cruise", duration_s=3)
        return simulate(
            written(tmp_path, text, *AIRBORNE, CLEAN, "start.heading_deg=90", *overrides)
        )

    (tmp_path / "left.csv").write_text(HEADER + "0,0\n180,0\n180,90\n360,90\n")
    clear, hidden = fly(), fly("gnss.airframe_obscuration=left.csv")
    tracked = set(clear.gnss.rows["sat"])
    lat, lon, _ = clear.truth["llh"][0]
    north_e = np.array([-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)])
    south = {each.sat for each in clear.sky.satellites if each.pos_e(0.0) @ north_e < 0}
    assert set() < set(hidden.gnss.rows["sat"]) == tracked & south < tracked

    (tmp_path / "rig.toml").write_text(files.rig_toml(hidden, "gnss", "imu", "baro", 9600))
    told = load_rig(tmp_path / "rig.toml").settings.airframe
    assert told.obscuration_deg == hidden.settings.airframe.obscuration_deg != ()
