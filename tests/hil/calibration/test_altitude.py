import csv

import pytest
from typer.testing import CliRunner

from fusion.errors import InputError
from hil.cli import app
from tests.shared_data import data_path

TABLE = """utc,lat_deg,lon_deg,pressure_pa,pitch_deg,note
2025-10-12T16:00:00Z,39.39046,-8.28853,99606,2.5,"pad, north"
2025-10-12T16:00:01Z,39.39046,-8.28853,,2.5,no pressure
2025-10-12T23:00:00Z,39.39046,-8.28853,99606,2.5,late
"""


def altitude(folder, text, *options):
    (folder / "in.csv").write_text(text)
    weather = data_path("weather/rocket-hedy-2025/hedy_euroc_2025_weather_data.nc")
    words = ["altitude", folder / "in.csv", "--weather", weather, "--out", folder / "out.csv"]
    result = CliRunner().invoke(app, [*map(str, words), *options], catch_exceptions=False)
    return list(csv.DictReader((folder / "out.csv").read_text().splitlines())), result.output


def test_every_row_and_column_is_kept_and_rows_without_a_height_are_explained(tmp_path):
    rows, output = altitude(tmp_path, TABLE)
    assert [row["note"] for row in rows] == ["pad, north", "no pressure", "late"]
    assert float(rows[0]["baro_height_m"]) == pytest.approx(160 + 54, abs=10)  # with the geoid
    assert rows[1]["baro_height_m"] == rows[2]["baro_height_m"] == ""
    assert "line 3: a value is missing" in output
    assert "line 4: outside the weather" in output


def test_the_pitch_model_is_subtracted(tmp_path):
    plain, _ = altitude(tmp_path, TABLE)
    rows, _ = altitude(tmp_path, TABLE, "--pitch-slope-m-per-deg=-2", "--pitch-offset-m=14")
    assert float(plain[0]["baro_height_m"]) - float(rows[0]["baro_height_m"]) == pytest.approx(9)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("10-12", "10-13", "wrong time: covers .*2025-10-12 15:00.*needed is .*2025-10-13 16:00"),
        ("-8.2", "8.2", "wrong place: covers .*-10.00 to -6.00.*needed is .*longitude 8.29"),
        ("99606", "996.06", "about 996.06; Pa is needed.*hPa"),
        ("2025-10-12T", "12/10/2025 ", "line 2: utc is '12/10/2025"),
    ],
)
def test_bad_input_says_what_was_found_and_needed_and_writes_nothing(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        altitude(tmp_path, TABLE.replace(old, new))
    assert [path.name for path in tmp_path.iterdir()] == ["in.csv"]
