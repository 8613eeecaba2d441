"""``navfuse predict route``"""

import csv
import json

import numpy as np
import pytest

from fusion.earth.geoid import undulation_m
from fusion.errors import InputError
from fusion.prediction.levels import FIGURES
from hil.cli.predict import route as command
from hil.prediction.config import load_prediction
from hil.prediction.route_report import write_route
from hil.prediction.route_run import predict_route, scan_starts
from hil.prediction.route_summary import summarise
from hil.prediction.route_tables import as_csv, route_columns
from tests.flights import QUICK, scenario
from tests.hil.prediction.routes import EXAMPLES, against_node
from tests.shared_data import data_path

HEADER = "lat_deg,lon_deg,height_m,speed_mps\n"
CORNER = HEADER + "42.30,1.40,3500,60\n42.32,1.40,3500,60\n42.32,1.43,3500,60\n"
TIMED = "gps_week,gps_tow_s,lat_deg,lon_deg,height_m\n"
START = "route.start=2025-06-12T14:30:00"


@pytest.fixture
def config(tmp_path):
    def write(table=CORNER):
        (tmp_path / "route.csv").write_text(table)
        (tmp_path / "route.toml").write_text('[route]\nsource = "route.csv"\n')
        return tmp_path / "route.toml"

    return write


def predict(path, *overrides):
    return predict_route(load_prediction(path, overrides))


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.fixture(scope="module")
def la_seu():
    data_path("terrain/N42E001.hgt.zip")
    return predict(EXAMPLES / "la-seu.toml")


def test_the_prediction_agrees_with_the_node_on_the_simulated_approach(tmp_path):
    result, rows, used, ratios = against_node(
        scenario("approach", *QUICK, "gnss.rate_hz=1"), tmp_path
    )
    view = result.view
    assert view.behind_airframe[rows].any(axis=0).sum() >= 4
    assert np.array_equal(used, view.usable[rows])
    for name in FIGURES:
        assert np.abs(ratios[name] - 1).max() < 0.05, name


def test_la_seus_levels_peak_in_the_turns_and_in_the_valley(la_seu):
    view, levels = la_seu.view, la_seu.levels
    rise, bank_deg = (
        levels.shadowed["vpl_m"] / levels.open_sky["vpl_m"],
        np.degrees(np.abs(la_seu.route.euler_rad[:, 0])),
    )
    assert rise[(bank_deg > 15) & ~view.behind_terrain.any(axis=1)].max() > 1.3
    assert rise[(bank_deg < 1) & view.behind_terrain.any(axis=1)].max() > 1.3
    assert rise[:30] == pytest.approx(1.0)  # high and level
    assert (la_seu.route.llh[:, 2] > la_seu.ground_height_m).all()


def test_each_added_constellation_helps_as_paternostro_found():
    data_path("terrain/N42E001.hgt.zip")
    result = predict(EXAMPLES / "la-seu-paternostro.toml", "advice.enabled=false")
    shadowed = {len(names): [] for names in result.by_systems}
    for names, levels in result.by_systems.items():
        shadowed[len(names)].append(levels.shadowed)
    assert [len(each) for each in shadowed.values()] == [3, 3, 1]
    assert not any(each["available"].any() for each in shadowed[1])
    assert shadowed[3][0]["available"].all()
    assert shadowed[3][0]["vpl_m"].max() < min(each["vpl_m"].max() for each in shadowed[2])


def test_a_caution_with_advice_comes_before_the_warning(la_seu):
    rows = list(csv.DictReader(as_csv(route_columns(la_seu)).splitlines()))
    warned = next(n for n, row in enumerate(rows) if row["flag"] == "warning")
    assert "masking" in rows[warned]["warning"] and rows[warned]["lost_to_airframe"]
    assert (rows[warned]["integrity"], rows[warned]["open_integrity"]) == ("exceeded", "ok")
    assert [row["flag"] for row in rows[warned - 11 : warned]] == [""] + ["caution"] * 10
    assert rows[warned - 10]["advice"]
    for row in rows:
        lost = " ".join(row[n] for n in ("lost_to_airframe", "lost_to_terrain", "reacquiring"))
        assert int(row["open_satellites"]) - int(row["satellites"]) == len(lost.split())


def test_the_command_writes_the_tables_and_the_report(config, tmp_path, capsys):
    out = tmp_path / "new" / "out"
    command(config(), out, True, [START, "route.scan_step_s=14400"])
    assert "of 6 starts" in capsys.readouterr().out
    assert len(rows_of(out / "starts.csv")) == 6
    assert json.loads((out / "summary.json").read_text())["start_utc"] == "2025-06-12T14:29:42Z"
    report = (out / "report.html").read_text()
    assert all(title in report for title in ("Horizon and satellites", "Take-off windows", "EMT"))


def test_a_window_holds_just_the_starts_that_are_available_when_flown_alone(config):
    common = "route.bank_deg=40", "advice.enabled=false"
    result = scan_starts(
        predict(config(), START, *common, "route.scan_s=28800", "route.scan_step_s=3600")
    )
    alone = [
        predict(config(), f"route.start=2025-06-12T{14 + n}:30:00", *common).levels.shadowed
        for n in range(8)
    ]
    good = [bool(levels["available"].all()) for levels in alone]
    assert any(good) and not all(good)
    assert result.starts["vpl_m"].tolist() == [levels["vpl_m"].max() for levels in alone]
    lengths = [window["starts"] for window in summarise(result)["windows"]]
    assert sum(lengths) == sum(good) and lengths == sorted(lengths, reverse=True)


def test_its_own_table_is_a_flight_that_gives_the_same_levels(config, tmp_path):
    first = predict(config(), START)
    (tmp_path / "flown.csv").write_text(as_csv(route_columns(first)))
    again = predict(config(), "route.source=flown.csv")
    assert again.recorded and not again.warnings
    assert again.levels.shadowed["vpl_m"] == pytest.approx(first.levels.shadowed["vpl_m"], 1e-4)
    with pytest.raises(InputError, match="is an input of this run"):
        write_route(first, summarise(first), tmp_path)
    assert (tmp_path / "route.csv").read_text() == CORNER


def test_times_and_heights_may_be_utc_and_above_sea_level(config):
    table = "utc,lat_deg,lon_deg,height_msl_m\n2025-06-12T10:00:00Z,42,1,900\n"
    route = predict(config(table + "2025-06-12 12:01:00+02:00,42.03,1,900\n")).route
    same = predict(config(TIMED + "2370,381618,42,1,900\n2370,381678,42.03,1,900\n")).route
    assert np.array_equal(route.t_ns, same.t_ns)
    assert route.llh[0, 2] == pytest.approx(900 + undulation_m(*route.llh[0, :2]))


def test_crossing_traffic_raises_a_caution_with_an_escape(config):
    t_s = 2370 * 604_800 + 381_600
    line = TIMED + "2370,381600,42,1,900\n2370,381800,42.1,1,900\n"
    points = [["EC-X", t_s + s, 42.07, 1 + (s - 140) * 7e-4, 900, 50, 20] for s in range(0, 400, 5)]
    result = predict(config(line), f"advice.tracks={json.dumps(points)}")
    caution, warning = (f for f in summarise(result)["flags"] if f["cause"] == "separation")
    assert warning["from_s"] < 140 < warning["to_s"]
    assert warning["from_s"] - caution["from_s"] == 60
    escape_s = min(row for row, advice in result.advised.advice.items() if advice.conflict)
    assert 0 <= escape_s - caution["from_s"] <= 2
    assert "to avoid EC-X" in result.advised.advice[escape_s].sentence
    assert (
        "not judged"
        in predict(config(line), START, f"advice.tracks={json.dumps(points)}").warnings[0]
    )


def test_an_undated_route_and_a_gap_are_told(config):
    rows = "".join(f"{t},{42 + t * 5e-4},1,900\n" for t in (0, 1, 2, 3, 40, 41, 42))
    gap, undated = predict(config("time_s,lat_deg,lon_deg,height_m\n" + rows)).warnings
    assert "the longest 37 s before line 6" in gap and "set route.start" in undated


def test_a_missing_tile_is_named(config):
    terrain = f"route.terrain={data_path('terrain')}"
    with pytest.raises(InputError, match="no tile N42E002"):
        predict(config(HEADER + "42.3,1.99,3500,60\n42.3,2.01,3500,60\n"), terrain)
    near = predict(config(HEADER + "42.3,1.98,2500,60\n42.3,1.99,2500,60\n"), terrain)
    assert near.view.behind_terrain.any() and "N42E002" in "".join(near.warnings)


@pytest.mark.parametrize(
    ("table", "override", "message"),
    [
        (HEADER + "42,1,900,60\n", START, "needs 2 rows"),
        (HEADER + "42,1,900,60\n142,1,900,60\n", START, "line 3: lat_deg is 142"),
        (HEADER + "42,1,900,60\n43,1,,60\n", START, "line 3: the height is empty"),
        (HEADER + "42,1,900,60\n43,1,900,\n", START, "line 3: .* set route.speed_mps"),
        (HEADER + "42,1,900,60\n42.x,1,900,60\n43,1,900,60\n", START, "check line 3"),
        (HEADER + "42,1,900,0.1\n43,1,900,0.1\n", START, "line 3: .* 309 hours"),
        ("lat_deg,lon_deg\n42,1\n43,1\n", START, "has no heights"),
        (TIMED + "2370,5,42,1,900\n2370,5,42,1,900\n", START, "line 3: gps_tow_s does not rise"),
        (TIMED + "2370,5,42,1,900\n2370,6,0,0,900\n", START, "line 3: the position moves"),
        (CORNER, "route.bank_deg=2", "line 3: the waypoint is 2,224 m from"),
        (CORNER, "route.kind=flight", "needs a column gps_tow_s"),
        (CORNER, "route.start=noon", "route.start cannot be noon"),
        (CORNER, "route.step_s=600", "give a shorter step"),
        (HEADER + "42,1,900,60\n43,1,900,60\n", "route.step_s=0.01", "makes 185,"),
    ],
)
def test_bad_input_is_named(config, table, override, message):
    with pytest.raises(InputError, match=message):
        predict(config(table), override)
