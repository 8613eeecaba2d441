"""The level under a front that the monitors miss."""

import itertools
import math

import numpy as np
import pytest

from fusion.augmentation.gbas.air_fronts import front_levels_m
from fusion.augmentation.gbas.air_ranges import CORRECTED, CORRECTED_DTYPE
from fusion.augmentation.gbas.air_solution import fit
from fusion.augmentation.gbas.levels import LATERAL, VERTICAL
from hil.simulator.faults.kinds import IonosphericFront
from tests.approaches import flown, served

GLIDE_RAD = math.radians(3.0)


@pytest.mark.parametrize("count", [4, 5, 7, 12])
def test_the_level_is_the_worst_of_every_satellite_and_pair_solved_afresh(count):
    rng, rows = np.random.default_rng(count), np.zeros(count + 1, CORRECTED_DTYPE)
    rows["state"][1:], rows["clock"][8:] = CORRECTED, 2
    rows["azimuth_rad"], rows["elevation_rad"] = rng.uniform(0, [[6.28], [1.5]], (2, count + 1))
    rows["variance_m2"], rows["residual_m"] = rng.uniform([[0.05], [-1]], 1, (2, count + 1))
    whole, most_m = fit(rows, np.ones(count + 1, bool), GLIDE_RAD), 3.0

    def noise_m(solved, factor):
        return factor * np.sqrt(solved.gains**2 @ rows["variance_m2"])

    expected_m = np.zeros(4)
    for size, factor in ((1, 4.06), (2, 3.48)):
        for out in itertools.combinations(range(1, count + 1), size):
            rest = fit(rows, ~np.isin(np.arange(count + 1), out), GLIDE_RAD)
            apart_m = abs(rest.step_m - whole.step_m) + noise_m(rest, factor)
            at_most_m = most_m * abs(whole.gains[:, out]).sum(axis=1) + noise_m(whole, factor)
            expected_m = np.maximum(expected_m, np.fmin(apart_m, at_most_m))
    found_m = front_levels_m(whole, rows, rows, most_m, GLIDE_RAD)
    assert found_m[[LATERAL, VERTICAL]] == pytest.approx(expected_m[[LATERAL, VERTICAL]])


@pytest.mark.parametrize(
    ("hour", "gradient", "speed_mps", "toward_deg", "distance_km", "systems"),
    [(13, 335, 48, 180, -14, None), (11, 225, 50, 0, -10.2, ("gps",))],
)
def test_a_slow_front_passes_the_other_levels_but_not_this_one(
    hour, gradient, speed_mps, toward_deg, distance_km, systems
):
    front = IonosphericFront(
        start_s=0,
        satellite="highest highest",
        gradient_mm_per_km=gradient,
        speed_mps=speed_mps,
        toward_deg=toward_deg,
        distance_km=distance_km,
        follows_satellite=True,
    )
    flight = flown(f"seed={hour}", f"start.time=2025-06-12T{hour}:00:00", faults=(front,))
    run = served(flight, systems=systems, service="C")
    others_m = np.max([run[f"vertical_{name}_m"] for name in ("h0", "h1", "ephemeris")], axis=0)
    assert (run.errors_m[1] > others_m).any() and run.over_level.max() < 1
    assert np.isfinite(run["vpl_m"][5:]).all()
