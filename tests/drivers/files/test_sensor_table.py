import io

import msgspec
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from drivers.files.sensor_columns import BaroColumns, ImuColumns
from drivers.files.sensor_table import SensorTableDriver
from fusion.earth.time import from_week
from fusion.errors import InputError
from fusion.measurements import NO_STAMP, BaroSamples, Clock, ImuSamples
from tests.drivers.files.feeding import damage, read_all
from tests.shared_data import capture

HEADER = (
    "gps_tow_s,accel_x_mps2,accel_y_mps2,accel_z_mps2,"
    "gyro_x_radps,gyro_y_radps,gyro_z_radps,pressure_pa\n"
)
STAMP_NS = from_week(2130, 364532) + 123_456_789  # 2020-11-05 05:15:14.123456789 UTC


def joined(samples, kind, field):
    return np.concatenate([getattr(s, field) for s in samples if isinstance(s, kind)]).tolist()


def read_both(text, seed=None):
    driver = SensorTableDriver("imu.csv", imu=ImuColumns(), baro=BaroColumns())
    return read_all(driver, text, seed), driver


def read_baro(rows, seed=None, names="t;p", **keys):
    columns = msgspec.convert({"time": "t", "pressure": "p"} | keys, BaroColumns)
    driver = SensorTableDriver("baro.csv", baro=columns)
    return read_all(driver, "\n".join([names, *rows, ""]), seed), driver


def test_a_row_may_hold_either_sensor_alone():
    rows = "1,1,2,3,4,5,6,\n2,,,,,,,90000\n3,1,2,nan,4,5,6,90001\n4,1,2,3,4,5,6,90002\n"
    (baro, imu), driver = read_both(HEADER + rows)
    assert (baro.t_ns // 10**9).tolist() == [2, 3, 4]
    assert baro.pressure_pa.tolist() == [90000, 90001, 90002]
    assert (imu.t_ns // 10**9).tolist() == [1, 4]
    assert (imu.accel_mps2.tolist(), imu.gyro_radps.tolist()) == ([[1, 2, 3]] * 2, [[4, 5, 6]] * 2)
    assert imu.clock is baro.clock is Clock.TIME_OF_WEEK
    assert driver.errors == {"incomplete IMU sample": 1}


@pytest.mark.parametrize(
    ("stamp", "scale", "unit"),
    [
        ("1288588532.123456789", "gps", "s"),
        ("1.288588532123456789E+09", "gps", "s"),
        ("1604553314,1234567886", "unix", "s"),
        ("1604553314123.456789", "unix", "ms"),
        ("1604553314123456789", "unix", "ns"),
        ("2020-11-05T05:15:14.123456789Z", "iso", "s"),
        ("2020/11/05 05:15:14,123456789", "iso", "s"),
        ("2020-11-05T14:15:14.123456789+09:00", "iso", "s"),
        ("2020-11-05T01:45:14.123456789-0330", "iso", "s"),
        ("2020-11-05 05:15:32.123456789 GPST", "iso", "s"),
    ],
)
def test_every_time_scale_keeps_the_nanosecond(stamp, scale, unit):
    (baro,), _ = read_baro([f"{stamp};90000"], time_scale=scale, time_unit=unit)
    assert (baro.t_ns.tolist(), baro.clock) == ([STAMP_NS], Clock.GPS)


@pytest.mark.parametrize(("name", "keys"), [("GPS_Week", {}), ("wn", {"week": "wn"})])
def test_a_week_column_gives_gps_time(name, keys):
    (baro,), _ = read_baro(["2130;364532.123456789;90000"], names=f"{name};t;p", **keys)
    assert (baro.t_ns.tolist(), baro.clock) == ([STAMP_NS], Clock.GPS)


def test_a_leap_second_makes_no_step():
    stamps = ["2016-12-31T23:59:59", "2016-12-31T23:59:60", "2017-01-01T00:00:00"]
    (iso,), _ = read_baro([f"{stamp};90000" for stamp in stamps], time_scale="iso")
    (unix,), _ = read_baro(["1483228799;90000", "1483228800;90000"], time_scale="unix")
    assert iso.t_ns.tolist() == [from_week(1930, tow_s) for tow_s in (16, 17, 18)]
    assert_array_equal(unix.t_ns, iso.t_ns[::2])


@pytest.mark.parametrize(
    ("value", "unit"), [(1013.25, "hPa"), (101.325, "kPa"), (14.69595, "psi"), (29.92126, "inHg")]
)
def test_pressure_units(value, unit):
    (baro,), _ = read_baro([f"1;{value}"], pressure_unit=unit)
    assert_allclose(baro.pressure_pa, 101325, atol=0.05)


@pytest.mark.parametrize("count", [1, 200])
@pytest.mark.parametrize(
    ("row", "keys", "message"),
    [
        ("1604553314.5;90000", {}, 'baro.columns.time_scale.*fit "unix" in "s"'),
        ("1604553314500;90000", {"time_scale": "unix"}, 'time_unit.*fit "unix" in "ms"'),
        ("364532;90000", {"time_scale": "gps"}, 'time_scale.*fit "gps_tow"'),
        ("05/11/2020 05:15:14;90000", {"time_scale": "iso"}, "year first"),
        ("2020-11-05T05:15:14Z;90000", {}, 'time_scale = "iso"'),
        ("1;1013.2", {}, 'baro.columns.pressure_unit.*fit "hPa"'),
        ("1;101.3", {"pressure_unit": "hPa"}, 'fit "kPa"'),
        ("1;101325", {"pressure_unit": "hPa"}, 'fit "Pa"'),
    ],
)
def test_a_plainly_wrong_scale_or_unit_names_its_key(row, keys, message, count):
    with pytest.raises(InputError, match=f"^baro.csv.*line .*{message}"):
        read_baro([row] * count, **keys)


@pytest.mark.parametrize("seed", [None, 1])
def test_stray_values_are_dropped_and_backward_stamps_pass(seed):
    rows = ["1;0", "5;90000", "5;90000", "6;900000", "-1;90000", "4;5000"]
    samples, driver = read_baro(rows, seed)
    assert joined(samples, BaroSamples, "t_ns") == [5 * 10**9, 5 * 10**9, 4 * 10**9]
    assert driver.errors == {"implausible pressure": 2, "implausible baro time": 1}


def test_a_port_without_a_header_is_told_the_remedy():
    with pytest.raises(InputError, match=r"no header.*imu\.columns\.header"):
        read_both("1,1,2,3,4,5,6,90000\n" * 200)


@pytest.mark.parametrize(
    "keys",
    [{"header": HEADER.strip().split(",")}, {"time": 1, "accel": [2, 3, 4], "gyro": [5, 6, 7]}],
)
def test_a_port_is_read_by_numbers_or_a_header_list(keys):
    driver = SensorTableDriver("port", imu=msgspec.convert(keys, ImuColumns))
    row = "364532.50,1,2,3,4,5,6,90000\r\n"
    samples = read_all(driver, row[3:] + row + HEADER + row, seed=0)
    assert joined(samples, ImuSamples, "t_ns") == [364532_500_000_000] * 2
    assert not driver.errors


def test_one_column_cannot_serve_two_axes():
    with pytest.raises(InputError, match="one column for two"):
        SensorTableDriver("imu.csv", imu=ImuColumns(accel=("x", "x", "z")))


def test_chunking_changes_no_sample_even_after_damage():
    rows = (f"{n}.5,1,2,{n},4,5,6,{'' if n % 3 else 90000 + n}\n" for n in range(30))
    clean = (HEADER + "".join(rows)).encode()
    for seed in range(60):
        data = damage(clean, len(HEADER), seed)
        (whole, first), (chunked, second) = read_both(data), read_both(data, seed)
        for kind, field in ((ImuSamples, "accel_mps2"), (BaroSamples, "t_ns")):
            assert joined(whole, kind, field) == joined(chunked, kind, field)
        assert (first.errors, first.counters) == (second.errors, second.counters)


def test_the_tokyo_drive_agrees_with_numpys_reading():
    data = capture("fusion/tokyo-car-2020/imu_baro.csv.gz")
    driver = SensorTableDriver(
        "imu_baro.csv",
        imu=ImuColumns(
            accel=("ax_g", "ay_g", "az_g"),
            accel_unit="g",
            gyro=("gx_dps", "gy_dps", "gz_dps"),
            gyro_unit="deg/s",
        ),
        baro=BaroColumns(pressure="pressure_hpa", pressure_unit="hPa"),
    )
    baro, imu = read_all(driver, data)
    expected = np.loadtxt(io.BytesIO(data), delimiter=",", skiprows=1)
    assert_array_equal(imu.t_ns, np.round(expected[:, 0] * 100).astype(np.int64) * 10**7)
    assert_allclose(imu.accel_mps2, expected[:, 1:4] * 9.80665, rtol=1e-15)
    assert_allclose(imu.gyro_radps, np.radians(expected[:, 4:7]), rtol=1e-15)
    assert_allclose(baro.pressure_pa, expected[:, 9] * 100, rtol=1e-15)


def test_a_counter_and_a_pulse_are_given_beside_a_time_that_may_be_missing():
    columns = BaroColumns(time="t", counter="n", since_pps="pps", counter_hz=1e4, counter_wrap=100)
    driver = SensorTableDriver("port", baro=columns)
    (run,) = driver.feed(b"t,n,pps,pressure_pa\n,7,,95000\n2.5,8,3,95000\n")
    assert run.t_ns.tolist() == [NO_STAMP, 2_500_000_000]
    assert run.ticks.counter_ns.tolist() == [700_000, 800_000]
    assert (run.ticks.since_pps_ns.tolist(), run.ticks.wrap_ns) == ([NO_STAMP, 300_000], 10**7)
