"""Skies that determine no position, or barely one. NumPy's SVD says which is which."""

import functools
import math

import numpy as np
import pytest

from fusion.augmentation.gbas import air_solution
from fusion.augmentation.gbas.air_ranges import CORRECTED, CORRECTED_DTYPE
from fusion.augmentation.sbas import levels as sbas_levels
from fusion.earth.wgs84 import mat_ne, to_ecef
from fusion.gnss.least_squares import rough_position
from fusion.gnss.ranges import RANGE_DTYPE
from fusion.integrity import araim, batch
from fusion.integrity.batch_errors import Arcs
from fusion.integrity.raim import evaluate_raim
from tests.fusion.integrity.problems import LPV200

KINDS = "too few", "duplicated", "coplanar", "conical", "a clock each", "extreme weights"
EACH = 1350
"""Of each kind, for each of five sizes: 40,500 skies."""
NO_SOLUTION, SOLUTION = 1e11, 1e6  # condition numbers; between them either answer will do


def skies(kind, rows):
    """Give lines of sight (n, rows, 3), the rows' clocks and their variances."""
    rng = np.random.default_rng([KINDS.index(kind), rows])
    azimuth, up = rng.uniform(0, math.tau, (EACH, rows)), rng.uniform(0.05, 1, (EACH, rows))
    clock, variance = np.zeros((EACH, rows), np.int64), rng.uniform(0.5, 30, (EACH, rows))
    # Half are exactly degenerate, and the rest miss it by a little.
    miss = rng.normal(size=(EACH, rows)) * 10 ** rng.uniform(-9, -1, (EACH, 1))
    miss[::2] = 0
    if kind == "duplicated":
        first = np.arange(rows) % rng.integers(1, 4, (EACH, 1))
        azimuth, up = (np.take_along_axis(each, first, 1) for each in (azimuth, up))
        azimuth, up = azimuth + miss, up + miss[:, ::-1]
    elif kind == "coplanar":
        azimuth = azimuth[:, :1] + math.pi * rng.integers(0, 2, (EACH, rows)) + miss
    elif kind == "conical":
        up = up[:, :1] + miss
    elif kind == "a clock each":
        clock = np.minimum(np.arange(rows), rng.integers(max(rows - 4, 0), rows, (EACH, 1)))
    elif kind == "extreme weights":
        variance = 10 ** rng.uniform(-8, 12, (EACH, rows))
    up = np.clip(up, 0, 1)
    level = np.sqrt(1 - up**2)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), -up], 2), clock, variance


@functools.cache
def cases(kind):
    """Give each sky with its geometry, its condition number, and its exact vertical sigma."""
    found = []
    for rows in (1, 2, 2, 3, 3) if kind == "too few" else (4, 5, 6, 7, 8):
        toward, clock, variance = skies(kind, rows)
        for last in np.unique(clock.max(axis=1)):
            some = clock.max(axis=1) == last
            geometry = np.concatenate([-toward[some], np.eye(last + 1)[clock[some]]], axis=2)
            whitened = geometry / np.sqrt(variance[some, :, None])
            _, values, axes = np.linalg.svd(
                np.concatenate([whitened, np.zeros((some.sum(), 4, 4 + last))], 1)
            )
            values = np.maximum(values, 1e-30)
            condition = (values[:, 0] / values[:, -1]) ** 2
            sigma_m = np.linalg.norm(axes[:, :, 2] / values, axis=1)
            found += zip(geometry, variance[some], condition, sigma_m, strict=True)
    return found


def problem_of(geometry, variance):
    ones = np.ones(len(variance))
    system = np.zeros(len(variance), np.int64)
    return araim.Problem(geometry, variance, variance, 0 * ones, 1e-5 * ones, system, np.zeros(1))


def on_a_window(problem, residual_m, active, budget, share):
    """One epoch of code alone, which is a snapshot but for a floor under the variances."""
    variance, none = problem.variance_integrity_m2, np.zeros((len(active), 1))
    seen, geometry = np.column_stack([~active, active]), problem.geometry[:, None]
    arcs = Arcs(
        np.zeros(1), geometry, seen, none, none, none, variance, variance, residual_m, 100.0, False
    )
    window = batch.prepare(arcs, np.zeros(seen.shape))
    return batch.evaluate(problem, window, active, budget, share)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("evaluate", [araim.evaluate, evaluate_raim, on_a_window])
def test_a_monitor_gives_no_position_without_a_solution_and_no_false_level(evaluate, kind):
    for geometry, variance, condition, sigma_m in cases(kind):
        zero_m, every = np.zeros(len(variance)), np.ones(len(variance), bool)
        result = evaluate(problem_of(geometry, variance), zero_m, every, LPV200, 1.0)
        if result.solved:
            # The window's floor makes weights less extreme.
            assert condition < NO_SOLUTION or (evaluate is on_a_window and variance.min() < 0.1)
            assert result.covariance_m2[2, 2] >= 0.99 * sigma_m**2
            assert result.vpl_m > 5 * sigma_m
        else:
            assert math.isnan(result.correction_m[0]) and result.hpl_m == result.vpl_m == math.inf
            assert condition > SOLUTION or variance.max() > 1e5


@pytest.mark.parametrize("kind", KINDS)
def test_the_services_give_no_position_without_a_solution(kind):
    for geometry, variance, condition, sigma_m in cases(kind):
        rows = np.zeros(len(variance), CORRECTED_DTYPE)
        rows["state"], rows["variance_m2"] = CORRECTED, variance
        rows["clock"] = geometry[:, 3:].argmax(axis=1)
        rows["azimuth_rad"] = np.arctan2(-geometry[:, 1], -geometry[:, 0])
        rows["elevation_rad"] = np.arcsin(geometry[:, 2])
        fit = air_solution.fit(rows, np.ones(len(rows), bool), 0.0)
        sigmas_m = [math.sqrt(fit.gains[2] ** 2 @ variance)]
        assert math.isnan(fit.step_m[0]) == math.isnan(fit.misfit) == math.isnan(sigmas_m[0])
        if geometry.shape[1] == 4:
            ranges = np.zeros(len(variance), RANGE_DTYPE)
            ranges["toward_n"], ranges["integrity_m2"] = -geometry[:, :3], variance
            fit = sbas_levels.fit(ranges, list(range(len(ranges))))
            sigmas_m.append(fit.sigma_up_m if fit else math.nan)
        for each in sigmas_m:
            if math.isnan(each):
                assert condition > SOLUTION
            else:
                assert condition < NO_SOLUTION and abs(each / sigma_m - 1) < 0.01


@pytest.mark.parametrize("kind", KINDS[:4])
def test_a_rough_position_needs_a_sky_that_determines_it(kind):
    llh, found = (0.6, 2.4, 100.0), 0
    here_e, to_ned = np.array(to_ecef(llh)), np.array(mat_ne(llh))
    for geometry, _, condition, _ in cases(kind):
        ranges = np.zeros(len(geometry), RANGE_DTYPE)
        ranges["pos_e"], ranges["range_m"] = here_e - 2.2e7 * geometry[:, :3] @ to_ned, 2.2e7 + 1e3
        if rough := rough_position(ranges):
            found += 1
            assert condition < 100 * NO_SOLUTION and math.dist(to_ecef(rough), here_e) < 100
    assert (found > 0) == (kind != "too few")
