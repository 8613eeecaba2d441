"""What smoothing does to outages on the Tokyo drive, and its memory over two hours at 200 Hz."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from tests.benchmarks import Row
from tests.benchmarks.replay import command_peak_mib
from tests.fusion.test_smoothing import tokyo_gaps
from tests.hil.rigs import NAVFUSE

HOURS = 2
CIRCUITS = """
legs = [{legs}]
[start]
above_ground_m = 600.0
speed_mps = 50.0
[gnss]
rate_hz = 1.0
[imu]
rate_hz = 200.0
"""
# A turn of 180 degrees takes 44 s.
HALF = (
    '{ kind = "turn", turn_deg = 180.0, bank_deg = 20.0 }, { kind = "cruise", duration_s = 256.0 }'
)


def run():
    passes = [tokyo_gaps(np.arange(364650.0 + shift_s, 365316.0, 90.0)) for shift_s in (0, 30, 60)]
    forward_m, smoothed_m = np.concatenate(passes, axis=1)
    for title, pick in (("largest", np.max), ("median", np.median)):
        name = f"Tokyo, {len(forward_m)} outages of 30 s: {title} of their largest errors, m"
        ours_m, before_m = pick(smoothed_m), pick(forward_m)
        yield Row(name, ours_m, f"{before_m:.1f} (forward)", f"{before_m / ours_m:.1f} x less")

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "long.toml").write_text(CIRCUITS.format(legs=", ".join([HALF] * 12 * HOURS)))
        command = [*NAVFUSE, "simulate", folder / "long.toml", "--out", folder]
        subprocess.run(command, check=True, capture_output=True)
        replay = "replay", folder / "replay.toml", "--out", folder / "out.csv"
        plain, smoothed = command_peak_mib(*replay), command_peak_mib(*replay, "--smooth")
        with open(folder / "out.csv") as rows:
            name = f"Peak memory for {sum(1 for _ in rows) - 1} rows"
        yield Row(name, f"{smoothed:.0f} MiB", f"{plain:.0f} MiB (forward)", smoothed / plain)
