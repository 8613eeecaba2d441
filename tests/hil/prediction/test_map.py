"""``navfuse predict map``, from the config to the page."""

import json
import math
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from fusion.earth.time import NS_PER_S, from_week
from hil.config.toml_file import all_keys
from hil.prediction.coastlines import coastlines_deg
from hil.prediction.config import PredictionConfig, load_prediction
from hil.prediction.grid import Grid, MapSettings, count_times, grid_of
from hil.prediction.map_charts import availability_chart, level_chart
from hil.prediction.world_map import plan_map
from tests.hil import rigs
from tests.hil.analysis.test_report import opened
from tests.hil.test_manual import code_words
from tests.shared_data import data_path

EXAMPLES = rigs.RIGS.parent / "predictions"
WORLD = EXAMPLES / "world.toml"
COARSE = ("map.grid_deg=30", "map.step_s=7200")
# Off Miami, two hours into the week of the nominal constellations.
WORKED_CASE = (
    "map.lat_deg=[25.5, 25.5]", "map.lon_deg=[-80.1, -80.1]",
    "map.start=1993-06-27T02:00:00", "map.duration_s=1",
)  # fmt: skip


@pytest.fixture
def predict(cli):
    def call(*overrides, config=WORLD):
        done = cli("predict", "map", config, "--out", "out", *rigs.sets(*overrides))
        if done.returncode == 0:
            done.summary = json.loads(Path("out/summary.json").read_text())
            done.sites = rigs.read_rows("out/sites.csv")
        return done

    return call


def column(sites, name):
    return np.array([float(site[name] or "inf") for site in sites])


def test_a_site_has_the_levels_of_a_separate_implementation(predict):
    done = predict(*WORKED_CASE, "integrity.method=snapshot", config=EXAMPLES / "batch.toml")
    [site] = done.sites
    assert (site["lat_deg"], site["lon_deg"], site["satellites_least"]) == ("25.5", "-80.1", "17")
    figures = [float(site[name]) for name in ("vpl_m", "emt_m", "sigma_accuracy_m")]
    assert figures == pytest.approx([17.996, 7.327, 1.1058], abs=0.011)


def test_the_summary_follows_from_the_sites_weighted_by_area(predict):
    done = predict(*COARSE, "integrity.val_m=22", "map.availability_percent=90")
    summary, area = done.summary, np.cos(np.radians(column(done.sites, "lat_deg")))
    available, vpl_m = column(done.sites, "availability_percent"), column(done.sites, "vpl_m")
    assert (summary["sites"], summary["epochs"], len(done.sites)) == (72, 12, 72)
    covered = 100 * area[available >= 90].sum() / area.sum()
    assert abs(covered - 100 * np.mean(available >= 90)) > 1
    assert summary["coverage_percent"] == pytest.approx(covered, abs=1e-3)
    assert summary["coverage_by_availability"]["100"] < summary["coverage_percent"]
    assert summary["vpl_m"]["worst"] == pytest.approx(vpl_m.max(), abs=1e-3)
    below, through = (area[vpl_m < summary["vpl_m"]["median"] + d].sum() for d in (-1e-3, 1e-3))
    assert below <= area.sum() / 2 <= through
    assert f"{covered:.2f}%" in done.stdout


def test_a_barometer_lowers_the_levels_and_the_nodes_assumptions_raise_them(predict):
    def vpl_m(*overrides, config=WORLD):
        done = predict(*COARSE, "integrity.adjust_estimator=false", *overrides, config=config)
        return column(done.sites, "vpl_m")

    plain_m = vpl_m()
    assert (vpl_m("map.assumptions=node") > plain_m).all()
    assert vpl_m(config=EXAMPLES / "barometer.toml").mean() < plain_m.mean()


def test_no_level_is_empty_and_explained(predict):
    done = predict(*COARSE, "constellations.gps=none")
    assert done.summary["coverage_percent"] == 0
    assert done.summary["vpl_m"] == {"median": None, "worst": None, "limit": 35}
    assert {site["vpl_m"] for site in done.sites} == {""}
    assert "p_const" in done.stderr


def test_a_stale_almanac_warns_everywhere(predict):
    almanac = f"constellations.gps='{data_path('almanacs/real/almyuma_01jan2020.txt')}'"
    assert predict(*WORKED_CASE, almanac, "map.start=2020-01-02").summary["warnings"] == []
    done = predict(*WORKED_CASE, almanac, "map.start=2020-06-01")
    [warning] = done.summary["warnings"]
    assert "stale" in warning
    assert done.stderr.count(warning) == Path("out/map.html").read_text("utf-8").count(warning) == 1


@pytest.mark.parametrize(
    ("override", "told"),
    [
        ("map.grid_deg=0.001", "180,000 x 360,000 = 64,800,000,000 sites at 288 epochs"),
        ("map.step_s=0.001", "GB of memory"),
        ("map.grid_deg=0", "map.grid_deg cannot be 0"),
        ("map.grid_deg=nan", "map.grid_deg cannot be"),
        ("map.lat_deg=[50, 40]", "[south, north]"),
        ("map.start=tomorrow", "map.start cannot be tomorrow"),
        ("map.start=1970-01-01", "from 1981"),
        ("integrity.method=inertial", '"snapshot", "batch" or "raim"'),
        ("integrity.p_thres=1e-3", "world.toml: integrity.p_thres"),
        ("imu.grade=tactical", "remove [imu]"),
        ("constellations.gps=gps25", "gps24, gps27"),
    ],
)
def test_a_bad_config_is_refused_before_anything_is_written(predict, override, told):
    done = predict("map.duration_s=8.64e7" if "step_s" in override else "map.step_s=300", override)
    assert (done.returncode, Path("out").exists()) == (2, False)
    assert told in done.stderr


def test_a_folder_that_cannot_be_written_fails_before_the_work(predict):
    Path("out/map.html").mkdir(parents=True)
    done = predict()
    assert done.returncode == 2
    assert "map.html: cannot be written" in done.stderr and "geometries" not in done.stderr
    assert [path.name for path in Path("out").iterdir()] == ["map.html"]


@pytest.mark.parametrize(
    ("written", "tow_s"),
    [
        ("2025-06-08", 0),
        ("2025-06-08T01:00:00", 3600),
        ("'2025-06-08 01:00'", 3600),
        ("2025-06-08T01:00:00Z", 3618),
        ("2025-06-08T03:00:00+02:00", 3618),
    ],
)
def test_a_start_is_gps_time_unless_it_has_a_zone(written, tow_s):
    start_ns = load_prediction(WORLD, [f"map.start={written}"]).settings.map.start_ns
    assert start_ns == from_week(2370, 0) + tow_s * NS_PER_S


def test_a_region_may_cross_the_date_line(predict):
    done = predict(*WORKED_CASE, "map.lon_deg=[170, -170]", "map.grid_deg=10")
    assert column(done.sites, "lon_deg").tolist() == [170, -180, -170]
    assert predict(*WORKED_CASE, "map.lon_deg=[190, 190]").sites == done.sites[2:]


def test_a_grid_fills_its_region_and_repeats_no_meridian():
    rng = np.random.default_rng(8)
    for _ in range(200):
        step, south, west = rng.integers(1, 300) / 10, *rng.integers(-900, 0, 2) / 10
        rows, columns = rng.integers(1, 90 / step), rng.integers(1, 180 / step)
        north, east = round(south + (rows - 1) * step, 1), round(west + (columns - 1) * step, 1)
        grid = grid_of(
            None, MapSettings(grid_deg=step, lat_deg=(south, north), lon_deg=(west, east))
        )
        assert (grid.lat_deg[-1], grid.lon_deg[-1]) == (north, east)
        world = grid_of(None, MapSettings(grid_deg=step, lon_deg=(-180, 180)))
        assert world.lon_deg[-1] < 180 <= round(world.lon_deg[-1] + step, 1)
    assert count_times(MapSettings(step_s=0.1, duration_s=1.1)) == 11


def test_the_first_example_is_the_default_and_the_others_load():
    Path("empty.toml").touch()
    default, world = (plan_map(load_prediction(path)) for path in ("empty.toml", WORLD))
    assert (default.grid.sites * default.epochs, default.sky.sources) == (
        746_496,
        world.sky.sources,
    )
    assert default.prediction.settings.map == world.prediction.settings.map
    assert default.predictor.operation == world.predictor.operation
    europe = plan_map(load_prediction(EXAMPLES / "europe.toml"))
    assert europe.prediction.settings.map.start == datetime(2025, 6, 12, 6, 0, 18)
    assert len(europe.sky.constellation.sats) == 52


def test_every_key_and_result_is_documented(predict):
    done = predict(*WORKED_CASE)
    keys = (key.split(".") for key in all_keys(PredictionConfig))
    names = {key[-1] for key in keys if key[0] in ("map", "constellations")}
    assert {*names, *done.summary, *done.sites[0]} <= code_words("prediction.md")


def test_the_coastlines_pass_known_capes_and_never_cross_the_map():
    lon_deg, lat_deg = coastlines_deg()
    for lon, lat in ((20.0, -34.83), (77.54, 8.08), (-9.0, 37.02), (142.53, -10.69)):
        assert np.nanmin(np.hypot(lon_deg - lon, lat_deg - lat)) < 0.5
    assert np.nanmax(np.abs(np.diff(lon_deg))) < 10


def test_a_fine_grid_is_drawn_smaller_and_keeps_its_worst_site():
    grid, percent = Grid(-90, -180, 0.25, 720, 1440), np.full((720, 1440), 100.0)
    percent[401, 803] = 12.0
    layer = availability_chart("", grid, percent, 99.5).figure.data[0]
    [(row, place)] = np.argwhere(layer.customdata == 12)
    assert layer.z.size < 70_000
    assert abs(layer.y0 + row * layer.dy - grid.lat_deg[401]) < layer.dy / 2
    assert abs(layer.x0 + place * layer.dx - grid.lon_deg[803]) < layer.dx / 2


@pytest.mark.parametrize("required", [10, 95, 99.5, 99.95, 100])
def test_the_colour_turns_blue_at_the_required_availability(required):
    percent = np.array([[required - 0.01, required]])
    layer = availability_chart("", Grid(0, 0, 5, 1, 2), percent, required).figure.data[0]
    colours = [bytes.fromhex(layer.colorscale[2 * band][1][1:]) for band in layer.z[0]]
    assert [blue > red for red, _, blue in colours] == [False, True]


def test_levels_within_beyond_and_missing_are_drawn_apart():
    chart = level_chart("", Grid(0, 0, 5, 1, 3), np.array([[35.0, 35.1, math.inf]]), 35.0)
    assert (
        np.isfinite([layer.z[0] for layer in chart.figure.data[:3]]).tolist() == np.eye(3).tolist()
    )


def test_the_page_draws_offline_in_a_browser(predict):
    done = predict(*COARSE, "integrity.val_m=22")
    with opened(Path("out/map.html").absolute()) as page:
        assert f"{done.summary['coverage_percent']:.2f}%" in page.inner_text("main")
        assert page.locator(".plot:has(.heatmaplayer image):has(.js-line)").count() == 7
