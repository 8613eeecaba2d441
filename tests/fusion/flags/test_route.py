import math
from types import SimpleNamespace

import numpy as np
import pytest

from fusion.flags import threats
from fusion.flags.causes import Cause
from fusion.flags.route import RouteSky, route_flags
from fusion.operations import OPERATIONS
from fusion.prediction.levels import LEVEL_DTYPE
from fusion.settings import FlagSettings, JammerSettings

ROWS, SATS = 60, 8


@pytest.fixture
def route():
    llh = np.tile([0.0, 0.0, 100.0], (ROWS, 1))
    still = np.zeros((2, ROWS, 3))
    return SimpleNamespace(
        t_ns=np.arange(ROWS) * 10**9, llh=llh, vel_n_mps=still[0], euler_rad=still[1]
    )


@pytest.fixture
def sky():
    levels = np.array([(SATS, 10, 20, 5, 1, True)] * ROWS, LEVEL_DTYPE)
    every = np.ones((ROWS, SATS), bool)
    directions = every * np.linspace(0, 5.5, SATS), every * np.linspace(0.3, 1.5, SATS)
    return RouteSky(
        np.arange(1, SATS + 1), *directions, every, every.copy(), levels, levels.copy(), every * 0.0
    )


def flags(route, sky, **settings):
    return route_flags(FlagSettings(**settings), OPERATIONS["lpv200"], route, sky)


def rows(bits, cause):
    return np.flatnonzero(bits & cause).tolist()


def test_a_masked_breach_has_a_caution_for_the_look_ahead(route, sky):
    sky.usable[30:35, 4:], sky.levels["vpl_m"][30:35] = False, math.inf
    found = flags(route, sky).columns()
    assert found["flag"] == [""] * 20 + ["caution"] * 10 + ["warning"] * 5 + [""] * 25
    assert found["warning"][30] == found["caution"][20] == "masking geometry protection_level"


def test_masking_is_not_blamed_for_what_the_open_sky_lacks_too(route, sky):
    sky.usable[:, 0], sky.levels["vpl_m"], sky.open_levels["vpl_m"] = False, 50.0, 40.0
    assert set(flags(route, sky).warning) == {Cause.PROTECTION_LEVEL}
    assert (flags(route, sky, masked_satellites=1).warning & Cause.MASKING).all()


def test_a_jammer_warns_inside_its_stand_off(route, sky):
    route.llh[:, 2] = distance_m = np.linspace(60e3, 1e3, ROWS)
    jammer = JammerSettings(lat_deg=0, lon_deg=0, height_m=0, erp_dbw=0)
    first = rows(flags(route, sky, jammers=(jammer,)).warning, Cause.INTERFERENCE)[0]
    weakest_dbw = threats.received_dbw(-158.5, 0.3, math.sin(0.3))
    js_db = threats.tolerable_js_db(threats.cn0_dbhz(weakest_dbw), 25.0, 1.0)
    assert distance_m[first] < threats.stand_off_m(0, js_db, weakest_dbw) < distance_m[first - 1]


def test_a_steep_bank_meets_the_grounds_echo_only_when_low(route, sky):
    route.euler_rad[40:42, 0] = math.radians(50)
    assert rows(flags(route, sky, ground_height_m=0).warning, Cause.MULTIPATH) == [40, 41]
    assert not flags(route, sky, ground_height_m=-2000).warning.any()


def test_jerk_and_speed_stress_the_receiver(route, sky):
    route.vel_n_mps[20, 2], sky.range_rate_mps[50] = 600.0, 2000.0
    warning = flags(route, sky).warning
    assert (rows(warning, Cause.TRACKING), rows(warning, Cause.DOPPLER)) == ([18, 20, 22], [50])


def test_expected_scintillation(route, sky):
    assert set(flags(route, sky, expected_s4=0.4).caution) == {Cause.SCINTILLATION}
    assert set(flags(route, sky, expected_s4=0.7).warning) == {Cause.SCINTILLATION}
