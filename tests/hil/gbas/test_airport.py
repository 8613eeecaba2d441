"""``navfuse predict airport``"""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.hil import rigs
from tests.hil.analysis.test_report import figures

EXAMPLE = rigs.RIGS.parent / "predictions" / "airport.toml"


@pytest.fixture
def predict(cli):
    def call(*overrides):
        sets = rigs.sets("airport.step_s=600", *overrides)
        done = cli("predict", "airport", EXAMPLE, "--out", "out", *sets)
        if done.returncode == 0:
            done.summary = json.loads(Path("out/summary.json").read_text())
            done.levels = np.genfromtxt("out/levels.csv", delimiter=",", names=True)
        return done

    return call


def test_the_summary_and_the_page_follow_from_the_levels(predict):
    done = predict("approach.fas_val_m=5")
    assert list(done.summary["bounds"]) == ["none", "inflation", "table", "curve", "worst_subset"]
    for name, own in done.summary["bounds"].items():
        vpl_m = done.levels[f"vpl_{name}_m"]
        assert own["availability_percent"] == pytest.approx(100 * np.mean(vpl_m <= 5))
        assert own["mean_vpl_m"] == pytest.approx(vpl_m.mean(), abs=1e-3)
        runs = "".join(np.where(vpl_m > 5, "x", " ")).split()
        assert own["outages"] == len(runs)
        assert own["longest_outage_s"] == 600 * max(map(len, runs), default=0)
    none_m, half_m, all_m = (done.levels[f"vpl_{n}_m"] for n in ("none", "worst_subset", "curve"))
    assert ((none_m < half_m) & (half_m <= all_m)).all()
    assert 0 < done.summary["bounds"]["curve"]["availability_percent"] < 100
    assert len(figures(Path("out/airport.html"))["VPL"]["data"]) == 6


def test_galileo_doubles_the_inflations_satellites_and_a_fitted_curve_is_used(predict):
    done = predict("constellations.galileo=galileo24", "bounds.curve=[0, 1, 0]")
    assert done.summary["inflated_sigma_vig_mm_per_km"] == pytest.approx(16.40, abs=0.005)
    assert done.summary["bounds"]["curve"] == done.summary["bounds"]["none"]


def test_inflation_is_not_offered_where_it_would_cover_nothing(predict):
    done = predict("errors.ranges=ionosphere_free")
    assert "inflation" not in done.summary["bounds"]
    assert "needs single-frequency" in done.stdout


def test_a_sky_without_a_position_is_unavailable(predict):
    done = predict("airport.gps_mask_deg=80")
    own = done.summary["bounds"]["none"]
    assert (own["availability_percent"], own["mean_vpl_m"], own["outages"]) == (0, None, 1)
    assert np.isnan(done.levels["vpl_none_m"]).all()


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("bounds.curve=arome_10deg", "holds only above 10 degrees"),
        ("constellations.glonass=glonass24", "has no GBAS service"),
        ("airport.step_s=0.01", "8,640,000 epochs"),
        ("airport.start=soon", "airport.start cannot be"),
        ("approach.station_to_threshold_m=12000", "inflation_mm_per_km is needed"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(predict, override, message):
    done = predict(override)
    assert done.returncode == 2
    assert message in done.stderr
    assert not Path("out").exists()
