"""The tests that a service type puts to one epoch's corrected ranges."""

import numpy as np
import pytest

from fusion.augmentation.gbas.air_monitors import Monitors
from fusion.augmentation.gbas.gast import GAST_C, GAST_D, Solver
from fusion.augmentation.gbas.levels import VERTICAL
from fusion.augmentation.gbas.reference_receiver import LONG, SHORT
from fusion.events import EventLog
from fusion.gnss.ranges import RANGE_DTYPE
from fusion.settings import GbasSettings
from tests.fusion.augmentation.gbas.test_levels import GLIDE_PATH_RAD, WORKED_DEG, sky, solve

NINE_DEG = (*WORKED_DEG[0], 20, 170, 240), (*WORKED_DEG[1], 35, 65, 20)


def attempt(gast, long, short=None, **keys):
    settings, seen = GbasSettings(**keys), np.zeros(len(long), RANGE_DTYPE)
    seen["sat"], seen["arc"] = long["sat"], 1
    solver = Solver(settings, Monitors(settings, EventLog()), GLIDE_PATH_RAD)
    return solver.solve(gast, {LONG: long, SHORT: noisier(long) if short is None else short}, seen)


def noisier(long):
    short = long.copy()
    short["variance_m2"] *= 100 / 30
    return short


def left_out(solved):
    return np.flatnonzero(~solved.fit.used).tolist()


@pytest.mark.parametrize("gast", [GAST_C, GAST_D])
def test_a_bias_that_only_the_ranges_of_100_s_can_show_is_excluded(gast):
    rows = sky(*NINE_DEG)
    rows["residual_m"][2] = 2.6
    assert left_out(attempt(gast, rows)) == [2]


def test_no_exclusion_leaves_the_faulty_satellite_in():
    rng, exclusions = np.random.default_rng(0), 0
    for _ in range(300):
        rows = sky(rng.uniform(0, 360, 7), rng.uniform(5, 90, 7))
        rows["residual_m"] = rng.normal(0, np.sqrt(rows["variance_m2"]))
        rows["residual_m"][0] += 4.0
        if not isinstance(solved := attempt(GAST_C, rows), str) and left_out(solved):
            assert 0 in left_out(solved)
            exclusions += 1
    assert exclusions > 100


def test_a_fault_that_cannot_be_placed_ends_the_service():
    rows = sky(*WORKED_DEG)[:5]
    rows["residual_m"][2] = 30.0
    assert attempt(GAST_C, rows) == "ranges that agree with each other"


def test_only_gast_d_needs_a_redundant_satellite():
    rows = sky(*WORKED_DEG)
    assert attempt(GAST_C, rows[:4]).fit.satellites == 4
    assert "a redundant satellite" in attempt(GAST_D, rows[:4])
    assert attempt(GAST_C, rows[:3]) == "more than 3 corrected satellites"


@pytest.mark.parametrize("keys", [{"max_gain": 1.2}, {"max_gain_pair": 2.0}])
def test_a_geometry_that_leans_on_few_satellites_is_refused_by_gast_d_alone(keys):
    rows = sky(*WORKED_DEG)
    assert "weighs too much" in attempt(GAST_D, rows, **keys)
    assert not left_out(attempt(GAST_D, rows)) and not left_out(attempt(GAST_C, rows, **keys))


def test_dsigma_leaves_out_one_satellite_if_that_is_enough():
    long = sky(*NINE_DEG)
    short = noisier(long)
    short["residual_m"][0] = 1.0
    apart_m = attempt(GAST_D, long, short).apart_m[VERTICAL]
    assert apart_m == pytest.approx(solve(long).gains[VERTICAL, 0])
    assert left_out(attempt(GAST_D, long, short, dsigma_limit_m=0.3)) == [0]


def test_solutions_too_far_apart_end_gast_d_and_stay_in_the_levels_of_gast_c():
    long = sky(*NINE_DEG)
    short = noisier(long)
    short["residual_m"] = -2.5 * np.sin(long["elevation_rad"])
    assert "DSIGMA" in attempt(GAST_D, long, short)
    assert attempt(GAST_C, long, short).apart_m[VERTICAL] == pytest.approx(2.5)


def test_corrections_that_move_the_position_by_over_200_m_end_gast_d():
    rows = sky(*NINE_DEG)
    along = np.cos(rows["elevation_rad"]) * np.cos(rows["azimuth_rad"])
    rows["correction_m"] = 199 * along
    assert not left_out(attempt(GAST_D, rows))
    rows["correction_m"] = 201 * along
    assert "under 200 m" in attempt(GAST_D, rows)
