"""The smallest drag-off and IMU bias step that are caught, from a ladder of sizes."""

import math
from collections import defaultdict
from datetime import timedelta
from itertools import product
from pathlib import Path

from hil.campaign.outcome import Figures
from hil.campaign.results import Results
from hil.campaign.search.config import TIME_TO_ALERT_S, Search
from hil.campaign.search.evolution import Make
from hil.campaign.search.genes import rounded
from hil.campaign.search.space import FIRST_TIME, SKY_CYCLE_S, Table
from hil.campaign.search.trial import trial

HEADINGS = "Fault", "Grade", "Caught from", "Largest that misled", "Failed"
_START_S = 70.0
_SKY_STEP_S = 25_213
_RUNGS = 1, 2, 5, 10, 20, 50, 100, 200, 500, 1000
_COASTING = "vertical bias, coasting (m/s2)"
_LADDERS = {
    "drag-off (m/s)": ("spoof", "velocity_mps", 0.01),
    "drag-off (m/s2)": ("spoof", "acceleration_mps2", 0.001),
    "accelerometer bias (m/s2)": ("imu_bias", "accel_mps2", 0.002),
    "gyro bias (deg/s)": ("imu_bias", "gyro_dps", 0.002),
    _COASTING: ("imu_bias", "accel_mps2", 0.002),
}
"""The kind of fault, its key, and the lowest rung."""


def climb(path: Path, search: Search, make: Make) -> Results:
    """Fly every rung, with each grade, along each axis in turn."""
    runs = []
    for grade, number in product(search.grades, range(search.ladder_trials)):
        tables = _flight(search, grade, number)
        for (title, (kind, key, lowest)), rung in product(_LADDERS.items(), _RUNGS):
            size, along = rounded(lowest * rung), [0.0, 0.0, 0.0]
            along[2 if title == _COASTING else number % 3] = size * (-1) ** number
            faults = [{"kind": "outage", "start_s": _START_S}] if title == _COASTING else []
            faults.append({"kind": kind, "start_s": _START_S, key: along})
            names = f"{size:g}", title, grade
            runs.append(trial(path, search, names, tables, faults, math.inf).run)
    return list(zip(runs, make(runs), strict=True)) if runs else []


def smallest_caught(results: Results) -> list[list[str]]:
    """Give the rows under ``HEADINGS``. A size counts if it and all above it are always caught."""
    ladders: dict[tuple[str, str], list[tuple[float, Figures]]] = defaultdict(list)
    for run, outcome in results:
        ladders[run.fault_name, run.setting_name].append((float(run.source_name), outcome.figures))
    rows = []
    for names in sorted(ladders, key=lambda names: list(_LADDERS).index(names[0])):
        rungs = ladders[names]
        late = [size for size, f in rungs if (f.time_to_withdrawal_s or 0.0) > TIME_TO_ALERT_S]
        unseen = [size for size, figures in rungs if figures.time_to_detection_s is None]
        caught = [size for size, _ in rungs if size > max(late + unseen, default=0.0)]
        sizes = f"{min(caught):g}" if caught else "-", f"{max(late):g}" if late else "-"
        rows.append([*names, *sizes, str(sum(bool(figures.error) for _, figures in rungs))])
    return rows


def _flight(search: Search, grade: str, number: int) -> Table:
    """Give two turns, and a straight leg in light turbulence on which the fault strikes."""
    later_s = (search.seed + number) * _SKY_STEP_S % SKY_CYCLE_S
    turns = [{"kind": "turn", "turn_deg": turn_deg} for turn_deg in (90, -90)]
    return {
        "seed": search.seed + number,
        "legs": [*turns, {"kind": "cruise", "duration_s": 22 + search.duration_s}],
        "start": {
            "time": FIRST_TIME + timedelta(seconds=later_s),
            "above_ground_m": 600,
            "speed_mps": 60,
        },
        "wind": {"turbulence_mps": 0.5},
        "gnss": {"rate_hz": 1},
        "imu": {"rate_hz": 25, "grade": grade},
        "baro": {"rate_hz": 1},
    }
