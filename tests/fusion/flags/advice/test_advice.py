"""Advice, against closed forms and flown in the simulator."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from fusion.earth.wgs84 import moved
from fusion.flags.advice.manoeuvres import Manoeuvre, Situation, fly
from fusion.flags.advice.traffic import Traffic
from fusion.settings import AdviceSettings
from hil.simulator import legs
from tests.fusion.flags.advice.loop import ADVICE, advised, flown, turn, warnings

HERE = (math.radians(48.0), math.radians(11.0), 1000.0)


def point(t_s, north_m, east_m, up_m, origin=HERE):
    lat, lon, _ = moved(origin, (north_m, east_m, 0.0))
    return "A", t_s, math.degrees(lat), math.degrees(lon), origin[2] + up_m, 100.0, 20.0


def separation(points, hpl_m=30.0, vpl_m=40.0, times_s=(0, 1)):
    traffic, t_ns = Traffic(AdviceSettings(tracks=points)), np.array(times_s) * 10**9
    return traffic.separation(t_ns, np.tile(HERE, (len(t_ns), 1)), hpl_m, vpl_m)[0]


def test_a_turn_ends_level_on_its_track_from_any_bank():
    rng = np.random.default_rng(1)
    for roll, turn_rad, bank in rng.uniform((-0.7, 0.8, 0.1), (0.7, 6.0, 1.0), (50, 3)):
        turn_rad *= rng.choice([-1, 1])
        state = np.array([HERE, (60.0, 0.0, 0.0), (roll, 0.0, 0.0)])
        now = Situation(0, *state, np.zeros(0, int), np.zeros(0), np.zeros(0))
        path = fly(now, Manoeuvre(turn_rad, bank), math.radians(10))
        assert path.euler_rad[-1] == pytest.approx((0.0, 0.0, turn_rad), abs=2e-3)
        rolled = np.abs(np.diff(path.euler_rad[:, 0])) / np.diff(path.t_ns) * 1e9
        assert rolled.max() <= math.radians(10.01)


def test_both_bounds_come_off_the_distance():
    row = separation((point(0, 3000.0, 4000.0, 300), point(1, 3000.0, 4000.0, 300)))
    assert (row["horizontal_m"], row["vertical_m"]) == pytest.approx((4870, 240), abs=0.1)


def test_a_pass_between_two_rows_is_seen():
    row = separation((point(0, -2000.0, 500.0, 0), point(9, 2000.0, 500.0, 0)), times_s=(0, 9))
    assert row["horizontal_m"] == pytest.approx(370, abs=0.5)


def test_without_a_level_no_separation_is_assured():
    assert separation((point(0, 9e3, 0.0, 900), point(1, 9e3, 0.0, 900)), *[math.nan] * 2)[3] == 0


def test_a_gap_in_the_track_widens_its_bound_and_a_long_one_loses_it():
    points = point(0, 5000.0, 0.0, 0), point(20, 5000.0, 0.0, 0)
    row = separation(points, times_s=(10,))
    assert row["horizontal_m"] == pytest.approx(4870 - 3.0 * 10**2 / 2, abs=0.1)
    assert separation(points, times_s=(51,))["aircraft"] == -1


def test_flying_the_advice_avoids_the_warning():
    _, steep = flown(*turn(90.0, 55.0))
    assert "masking" in warnings(steep)
    advice = advised(steep)
    assert warnings(flown(*turn(advice["turn_deg"], advice["turn_bank_deg"]))[1]) == []
    assert warnings(flown(*turn(360.0, advice["max_bank_deg"]))[1]) == []


def test_flying_the_escape_keeps_separation_and_raises_no_warning():
    straight, _ = flown(legs.Cruise(duration_s=80.0))
    end = straight.truth[-1]
    north, east, _ = end["vel_n_mps"].tolist()
    end_s, place = int(end["t_ns"]) * 1e-9, tuple(end["llh"].tolist())
    head_on = tuple(point(end_s + s, -north * s, -east * s, 0, place) for s in range(-140, 90))
    settings = replace(ADVICE, tracks=head_on, climb_mps=0.0)

    _, events = flown(legs.Cruise(duration_s=80.0), advice=settings)
    assert warnings(events) == ["separation"]
    advice = advised(events)
    assert advice["escape"] == "clear"
    wait_s = (events[0].t_ns - straight.start_ns) * 1e-9 - 60.0
    escape = turn(advice["turn_deg"], advice["turn_bank_deg"])
    path = legs.Cruise(duration_s=wait_s), *escape, legs.Cruise(duration_s=70.0)
    assert warnings(flown(*path, advice=settings)[1]) == []
