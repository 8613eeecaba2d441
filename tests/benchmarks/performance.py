"""The headline figures, each as CPU time beside its peer's. docs/performance.md has the method."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from subprocess import PIPE

import numpy as np

from fusion.numerics.kalman import update
from hil.config import load_rig
from hil.in_memory import navigate
from tests.benchmarks import Row, best_s, speed_row, time_row
from tests.benchmarks.replay import (
    END_TOW_S,
    START_TOW_S,
    command_peak_mib,
    cut_drive,
    replay_s,
    rtklib_s,
)
from tests.flights import by_snapshot, scenario, simulate
from tests.hil.recording import processes
from tests.hil.rigs import NAVFUSE, RIGS, sets, tokyo
from tests.precise import unpacked
from tests.recordings import ESBC
from tests.shared_data import capture

SNAPSHOT = "integrity.method=snapshot"


def quietly(*command, **options):
    subprocess.run(list(map(str, command)), check=True, capture_output=True, **options)


def replays(folder):
    (folder / "base.nav").write_bytes(capture("fusion/tokyo-car-2020/base.nav.gz"))
    whole = cut_drive(folder, END_TOW_S)
    theirs_s = rtklib_s(folder, "rover.obs", "base.nav", systems=17, epochs=2900)
    for title, method in (("snapshot", SNAPSHOT), ("the bank", "integrity.method=inertial")):
        ours_s = replay_s(folder, load_rig(tokyo(), [*whole, method]))
        yield time_row(f"Tokyo to CSV, {title}", ours_s, "rnx2rtkp -p 0", theirs_s)

    (folder / "a.obs").write_bytes(unpacked(ESBC + "30S_MO.crx.gz"))
    (folder / "a.nav").write_bytes(unpacked(ESBC + "MN.rnx.gz"))
    files = f"gnss.source={folder / 'a.obs'}", f'gnss.navigation=["{folder / "a.nav"}"]'
    ours_s = replay_s(folder, load_rig(RIGS / "esbc-station.toml", files))
    theirs_s = rtklib_s(folder, "a.obs", "a.nav", systems=9, epochs=2800)
    yield time_row("ESBC's day to CSV", ours_s, "rnx2rtkp -p 0", theirs_s)


def against_python_ins():
    """It gets the true positions and velocities at the rate at which navfuse gets raw ranges."""
    import pandas as pd
    from pyins import filters, inertial_sensor, measurements, strapdown

    flight = simulate(scenario("approach", "gnss.rate_hz=1"))
    stream, truth = list(flight.measurements()), flight.truth
    ours_s = best_s(lambda: navigate(by_snapshot(flight.settings), stream), 2)

    runs = [each for each in stream if hasattr(each, "gyro_radps")]
    readings = np.concatenate([np.hstack([run.gyro_radps, run.accel_mps2]) for run in runs])
    t_s = (np.concatenate([run.t_ns for run in runs]) - flight.start_ns) * 1e-9
    imu = pd.DataFrame(readings, t_s, [f"{s}_{axis}" for s in ("gyro", "accel") for axis in "xyz"])
    llh, names = truth["llh"], "lat lon alt VN VE VD roll pitch heading".split()
    states = np.degrees(llh[:, :2]), llh[:, 2], truth["vel_n_mps"], np.degrees(truth["euler_rad"])
    path = pd.DataFrame(np.column_stack(states), (truth["t_ns"] - flight.start_ns) * 1e-9, names)
    fixes = path.iloc[:: round(len(path) / flight.duration_s)]

    def theirs():
        increments = strapdown.compute_increments_from_imu(imu, "rate")
        gyro, accel = (
            inertial_sensor.EstimationModel(b, b / 10, None, 1e-3 * np.eye(3)) for b in (1e-3, 0.05)
        )
        aids = [measurements.Position(fixes, 1.0), measurements.NedVelocity(fixes, 0.1)]
        filters.run_feedback_filter(path.iloc[0], 5, 1, 1, 5, increments, gyro, accel, aids)

    name = f"The approach, {len(imu)} IMU samples"
    return speed_row(name, ours_s, "python-ins", best_s(theirs, 2))


def against_filterpy(states=45, rows=24):
    """A Tokyo epoch's size and sparsity: a row sees the motion, a clock and its own satellite."""
    from filterpy.kalman import KalmanFilter

    rng = np.random.default_rng(0)
    root, jacobian = rng.normal(size=(states, states)), np.zeros((rows, states))
    jacobian[:, :9], jacobian[:, 25:27] = rng.normal(size=(rows, 9)), 1.0
    jacobian[range(rows // 2), range(states - rows // 2, states)] = 1.0
    cov, innovation, ones = root @ root.T, rng.normal(size=rows), np.ones(rows)
    peer = KalmanFilter(states, rows)
    peer.H = jacobian

    def ours():
        for _ in range(1000):
            update(cov.copy(), jacobian, innovation, ones, ones > 0.0, 4.0)

    def theirs():
        for _ in range(1000):
            peer.P = cov.copy()
            peer.update(innovation)

    name = f"An update of {states} states by {rows} rows"
    return speed_row(name, best_s(ours) / 1000, "filterpy", best_s(theirs) / 1000)


def first_solution_s(*arguments, env):
    """Give a command's CPU time when it tells of its first mode."""
    command = list(map(str, (*NAVFUSE, *arguments)))
    with subprocess.Popen(command, env=env, stdout=PIPE, stderr=PIPE, text=True) as process:
        next(line for line in process.stderr if "mode is" in line)
        took_s = processes.cpu_s(process.pid)
        process.communicate()
    return took_s


def starts(folder):
    opening = cut_drive(folder, START_TOW_S + 24)  # The IMU's log starts 22 s in.
    first = "replay", tokyo(), "--out", folder / "a.csv", *sets(*opening)
    # Both get the bytecode that an ordinary install has.
    warm = os.environ | {"PYTHONPYCACHEPREFIX": str(folder / "pyc"), "PYTHONDONTWRITEBYTECODE": ""}
    imports = sys.executable, "-c", "import numba, scipy.linalg"
    ours_s = best_s(lambda: quietly(*NAVFUSE, *first, env=warm))
    theirs_s = best_s(lambda: quietly(*imports, env=warm))
    first_s = min(first_solution_s(*first, env=warm) for _ in range(5))
    yield time_row("Warm start to the first solution", first_s, "importing Numba", theirs_s)
    yield time_row("The same to its exit, 24 s of log later", ours_s, "importing Numba", theirs_s)
    for title, arguments in (("replay", first[:4]), ("demo", ("demo", "--fast"))):
        cold = warm | {"NUMBA_CACHE_DIR": str(folder / title), "TMPDIR": str(folder)}
        took_s = []
        for _ in range(2):
            start_s = time.monotonic()
            quietly(*NAVFUSE, *arguments, env=cold)
            took_s.append(time.monotonic() - start_s)
        peer = f"{took_s[1]:.0f} s (the second)"
        yield Row(f"The first {title}, by the wall clock", f"{took_s[0]:.0f} s", peer, None)


def growth(folder):
    figures = []
    for span_s in (85.0, 850.0):
        overrides = cut_drive(folder, START_TOW_S + span_s)
        peak_mib = command_peak_mib("replay", tokyo(), "--out", folder / "a.csv", *sets(*overrides))
        figures.append((replay_s(folder, load_rig(tokyo(), [*overrides, SNAPSHOT])), peak_mib))
    (short_s, short_mib), (long_s, long_mib) = figures
    yield time_row("850 s of Tokyo", long_s, "its first 85 s", short_s)
    peer, ratio = f"{short_mib:.0f} MiB (its first 85 s)", f"{long_mib / short_mib:.2f} x as much"
    yield Row("Its peak memory", f"{long_mib:.0f} MiB", peer, ratio)


def run():
    yield against_filterpy()
    yield against_python_ins()
    with tempfile.TemporaryDirectory() as name:
        for part in (replays, growth, starts):
            yield from part(Path(name))
