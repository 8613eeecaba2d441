"""RTK through banked turns and cycle slips, over many seeds of the simulated approach.

The true integers are those of the same flight without errors, which draws the same ambiguities.
"""

from unittest.mock import patch

import numpy as np
from msgspec.structs import replace

from fusion.filter.aids import carrier as carrier_aid
from fusion.filter.fixing import fix_ambiguities
from fusion.solution import Corrections
from tests.benchmarks import Row
from tests.flights import fly, for_rtk, scenario

SEEDS = 100


def watched(flight):
    """Give the errors, and for each epoch its ambiguities by signal and what was fixed."""
    epochs = {}

    def watch(estimate, rows, states, jacobian):
        fixed = fix_ambiguities(estimate, rows, states, jacobian)
        floats_m = dict(zip(rows[["sat", "band"]].tolist(), estimate.x[states], strict=True))
        epochs[round(estimate.t_ns * 1e-9)] = floats_m, fixed
        return fixed

    with patch.object(carrier_aid, "fix_ambiguities", watch):
        return fly(flight)[1], epochs


def verdicts(epochs, exact):
    """Tell for each fix if its integers are right. One that the twin cannot judge is left out."""
    for t_s, (floats_m, fixed) in epochs.items():
        true_m = exact.get(t_s, ({},))[0]
        if fixed and floats_m.keys() <= true_m.keys():
            cycles = fixed.cycles_per_m @ [true_m[signal] for signal in floats_m]
            if np.abs(cycles - np.rint(cycles)).max() < 0.25:
                yield (np.rint(cycles) == fixed.integers).all()


def run(seeds=range(SEEDS)):
    approach = scenario("approach", "imu.rate_hz=20", "gnss.rate_hz=1", "baro.rate_hz=2")
    shares, worst_m, right, fixes, misleading = [], [], [], 0, 0
    for seed in seeds:
        flight = for_rtk(approach, seed, range(15, 480, 20))
        errors, epochs = watched(flight)
        exact = watched(replace(flight, errors=replace(flight.errors, enabled=False)))[1]
        right += verdicts(epochs, exact)
        fixes += sum(fixed is not None for _, fixed in epochs.values())
        fixed = errors.rows["corrections"] == Corrections.RTK_FIXED
        shares.append(100.0 * fixed.mean())
        # Until it is aligned, the node does not know where the lever arm points.
        worst_m.append(np.linalg.norm(errors.where(fixed).fused.ned_m, axis=1).max())
        misleading += errors.misleading.sum()
    spread = f"{np.mean(shares):.1f}, {np.median(shares):.1f}, {min(shares):.1f}"
    yield Row("Fixed rows of a flight: mean, median, least, %", spread, None, None)
    counts = f"{fixes}, {len(right)}, {right.count(False)}"
    yield Row("Fixed epochs: all, judged, wrong", counts, None, None)
    yield Row("Largest error of a fixed row, m", max(worst_m), None, None)
    yield Row("Misleading rows", int(misleading), None, None)
