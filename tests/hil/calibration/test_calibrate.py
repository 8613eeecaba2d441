import tomllib

import numpy as np
import pytest
from scipy.stats import norm
from typer.testing import CliRunner

from fusion.baro.calibration import calibrate
from fusion.baro.overbound import overbound
from hil.calibration.wording import toml_block
from hil.cli import app
from hil.config import load_rig
from tests.shared_data import data_path


def run(path, options):
    result = CliRunner().invoke(
        app, ["calibrate", "baro", str(path), *options.split()], catch_exceptions=False
    )
    assert result.exit_code == 0, result.output
    return result


def test_slope_is_recovered_under_ten_percent_outliers():
    rng = np.random.default_rng(1)
    pitch = rng.uniform(-5, 10, 5000)
    error = 14.47 - 2.44 * pitch + rng.normal(0, 4, 5000)
    error[np.flatnonzero(pitch > 5)[:500]] += 80
    assert np.polyfit(pitch, error, 1)[0] > -1
    assert calibrate(error, pitch).slope_m_per_deg == pytest.approx(-2.44, rel=0.03)


@pytest.mark.parametrize("law", ["normal", "laplace", "exponential", "uniform"])
def test_overbound_holds_on_both_sides(law):
    errors = getattr(np.random.default_rng(2), law)(size=3000)
    errors -= np.median(errors)
    sigma, bias = overbound(errors)
    assert bias + 3 * sigma < 2 * np.abs(errors).max()
    for side in (np.sort(errors), np.sort(-errors)):
        tail = np.arange(3000, 0, -1) / 3000
        assert (tail <= norm.sf(side, bias, sigma))[side > bias].all()


@pytest.mark.parametrize("name", ["CLASS55", "CLASS65", "CLASS95"])
def test_jmoss_error_is_halved_and_the_block_pastes_into_a_rig(name, tmp_path):
    text = run(
        data_path(f"fusion/jmoss-airdata/{name}.csv.gz"),
        "--time time_s --pressure static_pres_psi --height height_ft --pitch pitch_angle_rad "
        "--where total_pres_psi/static_pres_psi<1.691",
    ).stdout
    before, after, _ = (float(part.split()[0]) for part in text.split("std ")[1:])
    assert after < before / 2
    assert "sigma_integrity_m" not in tomllib.loads(text)
    text = text.replace("# pitch_", "pitch_").replace("# sigma", "sigma").replace("# b_", "b_")
    rig = tmp_path / "rig.toml"
    rig.write_text(f'[gnss]\nsource = "/dev/ttyACM0"\n[baro]\nsource = "/dev/ttyUSB0"\n{text}')
    baro, keys = load_rig(rig, ()).settings.baro, tomllib.loads(text)
    assert len(keys) == 6
    assert {key: getattr(baro, key) for key in keys} == keys


def test_correlated_data_cannot_lower_the_default_bound():
    rng = np.random.default_rng(3)
    pitch, white = rng.uniform(-5, 10, 4000), rng.normal(size=4000)
    plenty, few = (
        tomllib.loads(toml_block(calibrate(error, pitch), True))["sigma_integrity_m"]
        for error in (white, white[:20].repeat(200))
    )
    assert plenty < 2
    assert few == 15.0


def test_pitch_explains_little_on_thor():
    options = "--time time --pressure Ps:kPa --height alt --pitch theta:rad --where ias>10"
    assert (
        "explains little" in run(data_path("fusion/thor-uav-2012/flight75.csv.gz"), options).stderr
    )
