"""``navfuse gbas budget``, ``ageing``, ``wall`` and ``thesis``."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

from drivers.gbas import encode_record
from fusion.augmentation.gbas.ground_settings import TroposphereSettings
from fusion.augmentation.gbas.messages import TYPE1_DTYPE, Type1, encode, z_count_of
from fusion.earth.time import from_week
from hil.config.toml_file import ConfigFile, all_keys
from hil.gbas.study_config import StudyConfig
from tests.hil import rigs
from tests.hil.test_manual import code_words
from tests.pairs import STROMLO


def columns(cli, *arguments):
    done = cli("gbas", *arguments, "--out", "table.csv")
    assert done.returncode == 0, done.stderr
    return done, np.genfromtxt("table.csv", None, delimiter=",", names=True, encoding="utf-8")


def record(path, prc_m, iod=None):
    """Write a station's 2 Hz corrections, (epochs, satellites), across a Z-count's roll-over."""
    rrc_mps, records = np.diff(prc_m, axis=0, prepend=prc_m[:1]) / 0.5, []
    for k in range(1, len(prc_m)):
        rows, t_ns = np.zeros(prc_m.shape[1], TYPE1_DTYPE), from_week(2300, 1190.0 + k / 2)
        rows["sat"], rows["sigma_m"] = 1 + np.arange(len(rows)), 0.2
        rows["prc_m"], rows["rrc_mps"], rows["iod"] = prc_m[k], rrc_mps[k], iod[k] if iod else 0
        rows["prc_m"] += 3.0 * rows["iod"]  # Another orbit has another error.
        records.append(encode_record(encode(Type1("TEST", z_count_of(t_ns), rows)), t_ns))
    Path(path).write_bytes(b"".join(records))
    return path


def test_the_budget_takes_its_ranges_and_ages_from_the_config(cli):
    _, single = columns(cli, "budget")
    sets = rigs.sets("errors.ranges=ionosphere_free", "ageing.ages_s=[3.5]")
    _, free = columns(cli, "budget", *sets)
    assert single["sigma_90deg_m"][0] == 0.2082
    assert free["age_s"].tolist() == [0, 3.5]
    assert free["sigma_90deg_m"][0] > 2.3 * single["sigma_90deg_m"][0]


def test_corrections_with_the_budgets_noise_age_as_it_says(cli):
    noise_m = np.random.default_rng(1).normal(0, 0.02, (400, 8))
    ramp_m = 0.05 * np.arange(400)[:, None]
    quiet = "ageing.carrier_sigma_m=0.02", "ageing.code_sigma_m=0", "ageing.ages_s=[1.5, 5, 10]"
    _, table = columns(cli, "ageing", record("a.gbas", noise_m + ramp_m), *rigs.sets(*quiet))
    # The budget leaves out the correction's own noise, which the fresh sigma holds.
    ages = table["age_s"] / 0.5
    assert table["rms_m"] == pytest.approx(0.02 * np.hypot(1 + ages, ages), rel=0.04)
    assert table["rms_m"][-1] == pytest.approx(table["budget_m"][-1], rel=0.05)
    assert table["loss_m"][0] == 0 < table["loss_m"][1] < table["loss_m"][2]


def test_a_new_ephemeris_and_a_damaged_block_do_not_pass_for_ageing(cli):
    iod = [k // 100 for k in range(300)]
    path = Path(record("a.gbas", np.repeat(0.1 * np.arange(300)[:, None], 2, axis=1), iod))
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)
    done, table = columns(cli, "ageing", path, "--set", "ageing.ages_s=[0.5, 4]")
    assert table["max_m"].max() < 1e-3
    assert "passed over" in done.stderr


def test_a_real_stations_corrections_age_within_the_budget(cli):
    Path("s.toml").write_text(
        f"receiver1.source = '{STROMLO.path(STROMLO.base)}'\nstation.service = 'D'"
    )
    assert cli("gbas", "ground", "s.toml", "--out", "s.gbas").returncode == 0
    _, table = columns(cli, "ageing", "s.gbas")
    assert set(table["smoothing_s"]) == {30, 100}
    assert (abs(table["rms_m"] / table["budget_m"] - 0.8) < 0.25).all()


def test_the_walls_fitted_bounds_cover_it_and_go_into_a_station(cli):
    done, table = columns(cli, "wall", "--set", "wall.anomalous=[24, 1013, 100]")
    assert (table["at_point_m"] <= table["worst_m"] + 1e-3).all()
    assert (table["worst_m"] <= table["curve_m"]).all()
    lines = [line for line in done.stdout.splitlines() if line.startswith("  bias_")]
    assert len(lines) == 2
    for line in lines:
        assert ConfigFile("s", (), tomllib.loads(line)).convert(TroposphereSettings)
    assert "too large" not in done.stdout
    assert "too large" in cli("gbas", "wall", "--set", "wall.anomalous=arome").stdout


def test_availabilities_stand_beside_the_thesiss(cli):
    assert cli("gbas", "thesis", "--step", 1800, "--out", "table.csv").returncode == 0
    table = rigs.read_rows("table.csv")
    assert len(table) == 40
    row = next(r for r in table if r["site"] == "Anchorage" and "100 s" in r["case"])
    assert (row["systems"], row["thesis_percent"]) == ("GPS", "54.40")
    assert 85 < float(row["percent"]) < 100
    assert float(row["difference"]) == pytest.approx(float(row["percent"]) - 54.4, abs=0.011)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("wall --set wall.anomalous=[299,1013,100]", "wall.anomalous has a temperature of 299"),
        ("wall --set wall.nominal=[15,101325,nan]", "wall.nominal has a pressure of 101325"),
        ("budget --set ageing.ages_s=[]", "ageing.ages_s is empty"),
        ("budget --set bounds.curve=[1,0,1]", "bounds.curve needs"),
        ("budget --set bounds.table=[1,1]", "bounds.table needs 18"),
        ("budget --config text --out text", "is an input"),
        ("ageing text", "holds no GBAS corrections"),
        ("ageing short", "is too short"),
        ("ageing missing", "cannot be read"),
        ("thesis --step 0", "--step"),
    ],
)
def test_bad_input_is_named(cli, arguments, message):
    Path("text").write_text("# nothing\n")
    record("short", np.zeros((10, 2)))
    done = cli("gbas", *arguments.split())
    assert done.returncode == 2
    assert message in done.stderr
    assert Path("text").read_text() == "# nothing\n"


def test_every_key_is_documented():
    keys = {key for key in all_keys(StudyConfig) if not key.startswith("constellations.")}
    assert {key.rpartition(".")[2] for key in keys} <= code_words("gbas-troposphere.md")
