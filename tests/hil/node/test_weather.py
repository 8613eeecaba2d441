"""``baro.weather`` in the simulator, in replay, live and in recordings."""

import threading

import numpy as np
import pytest

from drivers.files.sensor_columns import BaroColumns
from drivers.files.sensor_table import SensorTableDriver
from drivers.files.weather import WeatherFiles
from fusion.errors import InputError
from hil.config import load_rig
from hil.replay import replay
from hil.simulator import files
from hil.simulator.serve import arrivals
from hil.sinks import Collector
from tests.hil.recording.flights import cruise, kinds, record, replayed, rig_for

SYNTHETIC = "baro.synthetic_weather=true"


@pytest.fixture
def flight(tmp_path):
    flight = cruise(tmp_path, 8, SYNTHETIC)
    files.write(flight, tmp_path)
    return flight


def test_the_synthetic_file_matches_the_air_that_was_flown(tmp_path):
    exact = ("errors.weather_error_m=0", "errors.static_port_m=0", "errors.baro_noise_pa=0")
    files.write(flight := cruise(tmp_path, 8, SYNTHETIC, *exact), tmp_path)
    again = cruise(tmp_path, 8, "baro.weather=weather.nc", *exact)
    assert again.baro.pressure_pa == pytest.approx(flight.baro.pressure_pa, abs=3.0)
    assert str(tmp_path / "weather.nc") in files.rig_toml(again)
    with pytest.raises(InputError, match=r"wrong time: covers .* needed is .*2019-12-31"):
        cruise(tmp_path, 8, "baro.weather=weather.nc", "start.time=2020-01-01T00:00:00")


def test_a_replay_says_that_the_barometer_is_absolute(flight, tmp_path):
    assert replay(load_rig(tmp_path / files.RIG), [])["baro_mode"] == "absolute"
    without = load_rig(tmp_path / files.RIG, ["baro.weather=[]"])
    assert replay(without, [])["baro_mode"] == "relative"


@pytest.mark.parametrize(
    ("change", "wrong"), [("start.time=2020-01-01T00:00:00", "time"), ("start.lat_deg=-9", "place")]
)
def test_the_wrong_day_or_place_is_named(flight, tmp_path, change, wrong):
    files.write(cruise(tmp_path, 1, SYNTHETIC, change), tmp_path / "other")
    rig = load_rig(tmp_path / files.RIG, [f"baro.weather={tmp_path}/other/weather.nc"])
    out = Collector()
    assert replay(rig, [out])["baro_mode"] == "relative"
    (message,) = (event.message for event in out.events if event.kind == "weather_unusable")
    assert f"wrong {wrong}: covers" in message
    assert "needed is" in message


def test_slow_weather_holds_up_no_row_and_replays_bit_for_bit(flight, tmp_path, monkeypatch):
    released, done, read = threading.Event(), threading.Event(), WeatherFiles.field

    def slow(*arguments):
        assert released.wait(30)
        field = read(*arguments)
        done.set()
        return field

    def release(t_s, _):
        if t_s > 4:
            released.set()
            assert done.wait(30)

    monkeypatch.setattr(WeatherFiles, "field", slow)
    recorder, live = record(rig_for(flight, tmp_path), arrivals(flight), release)
    (event,) = (event for event in live.events if event.kind == "baro_mode")
    assert event.t_ns > flight.start_ns + 3.9e9 > live.rows["t_ns"][0]
    assert "baro_mode" in kinds(replayed(recorder.path, "baro.weather=../weather.nc"))
    assert "baro_mode" not in kinds(replayed(recorder.path, "baro.weather=[]"))
    (tmp_path / "weather.nc").unlink()
    again = replayed(recorder.path)
    for name in live.rows.dtype.names:
        np.testing.assert_array_equal(again.rows[name], live.rows[name])


@pytest.mark.parametrize(("unit", "altitude"), [("m", 3048), ("ft", 10_000)])
def test_a_table_may_give_pressure_altitude(unit, altitude):
    columns = BaroColumns(pressure_altitude="hp", pressure_altitude_unit=unit)
    driver = SensorTableDriver("air data", baro=columns)
    (samples,) = driver.feed(f"gps_week,gps_tow_s,hp\n2300,1,0\n2300,2,{altitude}\n".encode())
    assert samples.pressure_pa == pytest.approx([101_325, 69_682], abs=1)  # ICAO's table
