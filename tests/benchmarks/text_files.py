"""Reading the Tokyo drive's RINEX and IMU table."""

import io
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from drivers.files import rinex_obs, sensor_table
from drivers.files.sensor_columns import BaroColumns, ImuColumns
from drivers.files.sensor_table import SensorTableDriver
from tests.benchmarks import best_s, speed_row
from tests.shared_data import capture, rtklib_tool

IMU = ImuColumns(accel=("ax_g", "ay_g", "az_g"), gyro=("gx_dps", "gy_dps", "gz_dps"))
BARO = BaroColumns(pressure="pressure_hpa", pressure_unit="hPa")


def blocks(data):
    return [data[at : at + 65536] for at in range(0, len(data), 65536)]


def stream(driver, chunks):
    for chunk in chunks:
        driver.feed(chunk)
    driver.finish()


def run():
    rinex_obs.warm_up()
    sensor_table.warm_up()
    data = capture("fusion/tokyo-car-2020/rover.obs.gz")
    ours = best_s(lambda: stream(rinex_obs.RinexObsDriver("rover"), blocks(data)))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in.obs").write_bytes(data)
        command = [rtklib_tool("convbin"), *"-r rinex -o out.obs in.obs".split()]
        peer = best_s(lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True))
    yield speed_row("RINEX observations", ours, "convbin, which also writes", peer)

    data = capture("fusion/tokyo-car-2020/imu_baro.csv.gz")
    ours = best_s(lambda: stream(SensorTableDriver("imu", imu=IMU, baro=BARO), blocks(data)))
    peer = best_s(lambda: np.loadtxt(io.BytesIO(data), delimiter=",", skiprows=1))
    yield speed_row("IMU and barometer table", ours, "numpy.loadtxt", peer)

    lines = data.splitlines(keepends=True)[:5000]
    ours = best_s(lambda: stream(SensorTableDriver("imu", imu=IMU, baro=BARO), lines)) / len(lines)
    peer = best_s(lambda: [np.loadtxt([line], delimiter=",") for line in lines[1:]]) / len(lines)
    yield speed_row("One table line, as from a port", ours, "numpy.loadtxt", peer)
