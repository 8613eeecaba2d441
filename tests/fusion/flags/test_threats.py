"""The models against the figures of Sabatini et al. (2017), and arithmetic on its equations."""

import cmath
import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from fusion.flags import loops, threats
from fusion.flags.checks import resolve_limits
from fusion.settings import FlagSettings


def test_the_nominal_signal_has_the_published_cn0():
    assert threats.cn0_dbhz(-158.5) == approx(46.5)


@pytest.mark.parametrize(("quality", "js_db"), [(1.0, 34.82), (1.5, 36.58), (2.0, 37.83)])
def test_tolerable_interference(quality, js_db):
    assert threats.tolerable_js_db(37.0, 25.0, quality) == approx(js_db, abs=0.005)
    assert threats.jammed_cn0_dbhz(37.0, js_db, quality) == approx(25.0, abs=0.005)
    assert threats.tolerable_js_db(24.0, 25.0, quality) == -math.inf


def test_a_jammer_at_the_stand_off_gives_that_ratio():
    distance_m = threats.stand_off_m(0.0, 35.0, -158.5)
    assert 158.5 - threats.free_space_loss_db(distance_m) == approx(35.0)
    assert threats.free_space_loss_db(2e7) == approx(182.4, abs=0.05)


def test_fades_agree_with_the_published_table():
    table_db = 1.5, 3.5, 6, 8.5, 11, 14, 17, 20, 24, 27.5
    assert [threats.peak_to_peak_fade_db(k / 10) for k in range(1, 11)] == approx(table_db, abs=0.8)


@pytest.mark.parametrize("s4", [0.3, 0.6, 1.0])
def test_time_in_a_fade_is_that_of_a_nakagami_amplitude(s4):
    assert threats.fade_share(s4, 6.0) == approx(stats.nakagami.cdf(10 ** (-6 / 20), s4**-2))


def test_ionospheric_delay_of_one_unit_of_electrons():
    assert threats.ionosphere_delay_m(1e16) == approx(0.162, abs=5e-4)


def test_error_budgets():
    rest_m = 3.1, 1.0, 2.0, 4.5, 1.0, 3.9, 2.9, 2.4, 1.0
    ages_m = (0.8,), (0.8, 8.9, 2.0, 6.7)
    totals_m = [threats.error_budget_m(*rest_m, *a, iono) for a in ages_m for iono in (9.8, 19.6)]
    assert totals_m == approx([12.7, 21.2, 17.0, 24.1], abs=0.1)
    assert threats.error_budget_m(*rest_m, 1.2, 257, 204, 206, 19.6) == approx(388, abs=0.5)
    users_m = (3.9, 2.9, 2.4, 1), (4, 2, 0.5, 1), (3.9, 2, 0.2, 1), (0.8, 1, 0.4, 0.2, 0.8)
    assert [threats.error_budget_m(*u) for u in users_m] == approx([5.5, 4.6, 4.5, 1.6], abs=0.05)


def test_an_echo_adds_as_a_phasor():
    for ratio, phase_rad in np.random.default_rng(1).uniform(0, (1, 6), (20, 2)):
        expected = cmath.polar(1 + cmath.rect(ratio, phase_rad))
        assert threats.echo_effect(ratio, phase_rad) == approx(expected)


def test_a_ground_echo_is_tracked_up_to_225_m():
    assert threats.echo_is_tracked(224.7, 1.0)
    assert not threats.echo_is_tracked(224.9, 1.0)


def test_the_phase_loop_under_ten_g_a_second():
    assert loops.carrier_deg(98.0) == approx(185_398, abs=1)
    assert loops.pll_stress_deg(98.0, 18.0) == approx(15.35, abs=0.005)
    assert loops.allan_jitter_deg(1e-10, 18.0) == approx(1.40, abs=0.005)


def test_the_threshold_is_that_of_the_weakest_loop():
    assert 24 < loops.threshold_dbhz(resolve_limits(FlagSettings())) < 25
    for wider in ({"pll_hz": 50.0}, {"fll_hz": 50.0}, {"dll_hz": 50.0}):
        assert loops.threshold_dbhz(resolve_limits(FlagSettings(**wider))) > 28
