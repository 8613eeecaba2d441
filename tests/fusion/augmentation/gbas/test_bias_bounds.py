"""The wall, the bounds on its bias, and levels from the satellites alone."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

from fusion.augmentation.gbas.availability import Case, Place, Protection, Sky, sky_at
from fusion.augmentation.gbas.bias_bounds import (
    BOUNDS,
    CURVES,
    SURVEY_ELEVATIONS_DEG,
    BiasBound,
    fit_curve,
    fit_table,
    projected_bias_m,
)
from fusion.augmentation.gbas.levels import VERTICAL, h0_level_m, project, runway_fit
from fusion.augmentation.gbas.range_budget import RangeModel, fresh_variance_m2
from fusion.augmentation.gbas.wall import DISTANCES_M, NOMINAL, Air, Wall
from fusion.gnss.nominal import REFERENCE_NS
from fusion.prediction.constellation import Constellation

GLIDE_PATH_RAD = math.radians(2.5)
WORKED = Sky(
    np.array([0, 6]),
    np.radians([0, 60, 130, 200, 270, 320]),
    np.radians([80, 15, 40, 10, 30, 55]),
    np.zeros(6, np.int64),
)


@pytest.mark.parametrize(
    ("bound", "vpl_m"),
    [
        (BiasBound(), 2.657),
        (BiasBound("inflation", gradient_sigma=1e-6 * math.sqrt(11.89**2 - 4**2)), 4.590),
        (BiasBound("table"), 4.193),
        (BiasBound("curve"), 4.303),
        (BiasBound("curve", CURVES["harmonie"]), 3.332),
        (BiasBound("worst_subset"), 3.898),
    ],
)
def test_the_levels_of_a_separate_calculation(bound, vpl_m):
    assert Case(bound).levels_m(WORKED)[0, 0] == pytest.approx(vpl_m, abs=1e-3)


def test_the_ephemeris_bound_and_dsigma_raise_a_level():
    plain_m, added_m, orbit_m = (
        Case(protection=Protection(GLIDE_PATH_RAD, *own)).levels_m(WORKED)[0, 0]
        for own in ((), (0.0, 0.0, 0.5), (2e-4, 3.8))
    )
    assert added_m == pytest.approx(plain_m + 0.5)
    assert orbit_m == pytest.approx(1.2566 * 6396.2 * 2e-4 + 3.8 / 5.847 * plain_m, abs=1e-3)


def test_too_few_satellites_give_no_level():
    few = WORKED._replace(edges=np.array([0, 0, 3]))
    assert np.isposinf(Case(BiasBound("worst_subset")).levels_m(few)).all()


def wall_error_over_level(case):
    """Give the worst of nominal error plus a wall's, at any place and bearing, over the VPL."""
    gps, model = Constellation.nominal("gps24"), case.model
    pos_e, _ = gps.states_e(REFERENCE_NS + np.arange(0, 86_400, 3600) * 10**9)
    sky = sky_at(Place(np.radians([61.0, -150.0, 0.0])), gps.sats, pos_e)
    inward_rad = np.radians(np.arange(0, 360, 20))[:, None, None]
    station_m = model.distance_m * np.linspace(-1.5, 1.5, 25)[:, None]
    aircraft_m, ratios = station_m - model.distance_m * np.cos(inward_rad), []
    for k, (vpl_m, _) in enumerate(case.levels_m(sky)):
        azimuth_rad, elevation_rad, clock = (each[slice(*sky.edges[k : k + 2])] for each in sky[1:])
        weights_m2, nominal_m2 = (
            np.array([fresh_variance_m2(own, each) for each in elevation_rad])
            for own in (model._replace(sigma_vig=case.sigma_vig), model)
        )
        fit = runway_fit(azimuth_rad, elevation_rad, clock, weights_m2, np.zeros(len(clock)))
        s = project(fit, GLIDE_PATH_RAD)[VERTICAL]
        ray = elevation_rad, azimuth_rad - inward_rad
        bias_m = Wall().excess_delay_m(aircraft_m, model.height_m, *ray)
        bias_m -= Wall().excess_delay_m(station_m, 0.0, *ray)
        ratios.append((abs(bias_m @ s).max() + h0_level_m(s, nominal_m2, 5.847)) / vpl_m)
    return max(ratios)


@pytest.mark.parametrize("speed_mps", [72.0, 0.0])
def test_each_bound_covers_a_wall_anywhere_at_200_ft_and_no_bound_does_not(speed_mps):
    model = RangeModel(speed_mps=speed_mps)
    assert wall_error_over_level(Case(model=model)) > 1.3
    for method in BOUNDS:
        assert 0.7 < wall_error_over_level(Case(BiasBound(method), model=model)) < 1.0, method


def test_the_worst_subset_is_that_of_a_fine_sweep():
    rng = np.random.default_rng(1)
    for _ in range(50):
        s, mu_m, azimuth_rad = (
            rng.normal(size=9),
            rng.random(9),
            np.radians(rng.choice(180, 9) * 2.001),
        )
        facing = np.cos(azimuth_rad - np.linspace(0, math.tau, 7201)[:, None]) >= 0
        swept_m = (facing @ abs(s * mu_m)).max()
        assert projected_bias_m(s, mu_m, azimuth_rad, True) == pytest.approx(swept_m)


def test_a_zenith_delay_is_saastamoinens():
    vapour_hpa = 0.5 * 17.05  # saturation at 15 C, from tables
    expected_m = 0.002277 * (1023.25 + (1255 / 288.15 + 0.05) * vapour_hpa)
    assert NOMINAL.zenith_delay_m(np.zeros(1))[0] == pytest.approx(expected_m, abs=0.01)


def test_a_rays_excess_is_the_integral_along_it():
    wall, elevation_rad = Wall(), math.radians(30.0)

    def excess_per_m(along_m):
        heights_m = 100.0 + along_m * math.sin(elevation_rad) + np.array([0.5, -0.5])
        return np.diff(
            wall.anomalous.zenith_delay_m(heights_m) - NOMINAL.zenith_delay_m(heights_m)
        )[0]

    crossing_m = 4000.0 / math.cos(elevation_rad) / math.cos(1.0)
    leaving_m, entering_m = (
        quad(excess_per_m, 0, crossing_m)[0],
        quad(excess_per_m, crossing_m, 9e4)[0],
    )
    found_m = wall.excess_delay_m([4000.0, -4000.0], 100.0, elevation_rad, [math.pi + 1.0, 1.0])
    assert found_m == pytest.approx([leaving_m, entering_m], rel=0.01)


def test_mu_covers_a_wall_at_the_station_and_lies_under_the_published_table():
    elevation_rad, distance_m = np.radians(SURVEY_ELEVATIONS_DEG), DISTANCES_M[:, None]
    height_m = np.maximum(distance_m - 5000.0, 0.0) * math.tan(GLIDE_PATH_RAD)
    worst_m = Wall().worst_bias_m(elevation_rad)
    leaving_m = Wall().excess_delay_m(distance_m, height_m, elevation_rad, math.pi)
    assert (leaving_m <= worst_m + 1e-9).all()
    assert (worst_m < BiasBound("table").range_bias_m(elevation_rad)).all()
    assert not Wall(Air(*NOMINAL)).worst_bias_m(elevation_rad).any()


def test_a_fit_covers_every_point_and_finds_a_known_curve():
    rng, nodes_deg = np.random.default_rng(2), SURVEY_ELEVATIONS_DEG
    exact_m = CURVES["arome"].bias_m(nodes_deg)
    assert fit_curve(nodes_deg, exact_m - 1e-9) == pytest.approx(CURVES["arome"])
    for _ in range(10):
        mu_m = exact_m * rng.random(len(nodes_deg)) * rng.uniform(0, 2)
        assert (fit_curve(nodes_deg, mu_m).bias_m(nodes_deg) >= mu_m - 1e-12).all()
        table = BiasBound("table", table=fit_table(nodes_deg, mu_m))
        assert (table.range_bias_m(np.radians(nodes_deg)) >= mu_m).all()
