import json
import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fusion.integrity.adjustment import evaluate_adjusted, evaluate_for
from fusion.integrity.araim import evaluate
from fusion.operations import OPERATIONS
from tests.fusion.integrity.problems import (
    LPV200,
    everything,
    maast_problem,
    nominal_noise,
    random_sky,
)
from tests.shared_data import data_path


def maast_cases():
    return json.loads(data_path("araim/maast-cases.json").read_text())["cases"]


def adjusted(problem, residual_m, budget=LPV200):
    return evaluate_adjusted(problem, residual_m, everything(problem), budget, 1.0, 1.86)


@pytest.mark.parametrize("index", range(25))
def test_agrees_with_maast(index):
    case = maast_cases()[index]
    problem, budget = maast_problem(case)
    ours, theirs = adjusted(problem, np.zeros(len(problem.prior)), budget), case["maast_adjusted"]
    assert ours.vpl_m == pytest.approx(theirs["vpl"] or math.inf, abs=0.05)
    assert ours.hpl_m == pytest.approx(theirs["hpl"] or math.inf, abs=0.05)
    assert ours.emt_m == pytest.approx(theirs["emt"], abs=1e-3)
    assert ours.sigma_accuracy_m == pytest.approx(theirs["sigma_v_acc"], abs=1e-3)


@pytest.mark.parametrize(
    ("name", "limits", "expected"),
    [
        ("weak 1", {}, "maast_adjusted"),
        ("nominal 7", {}, "maast_least_squares"),
        ("nominal 7", {"val_m": 20.0}, "maast_adjusted"),
        ("nominal 7", {"hal_m": 9.0}, "maast_adjusted"),
        ("nominal 7", {"emt_m": 5.0}, "maast_adjusted"),
        ("nominal 1", {"hal_m": 9.0, "val_m": 15.0}, "maast_least_squares"),  # would lose the VAL
        ("nominal 5", {"val_m": 10.0}, "maast_least_squares"),  # both levels would rise
        ("GPS only", {}, "maast_least_squares"),  # no accuracy to spare
    ],
)
def test_is_used_only_where_it_helps_with_the_operations_limits(name, limits, expected):
    case = next(case for case in maast_cases() if case["name"] == name)
    problem, budget = maast_problem(case)
    operation, zeros = replace(OPERATIONS["lpv200"], **limits), np.zeros(len(problem.prior))
    ours = evaluate_for(operation, problem, zeros, everything(problem), budget, 1.0)
    theirs = case[expected]
    assert (ours.hpl_m, ours.vpl_m) == pytest.approx((theirs["hpl"], theirs["vpl"]), abs=0.05)


def test_the_position_is_unbiased_and_has_the_stated_errors():
    problem = random_sky(np.random.default_rng(1), (6, 9))
    result = adjusted(problem, np.zeros(15))
    gain = np.transpose([adjusted(problem, unit).correction_m for unit in np.eye(15)])
    assert_allclose(gain @ problem.geometry, np.eye(5), atol=1e-9)
    assert_allclose((gain * problem.variance_integrity_m2 @ gain.T)[:3, :3], result.covariance_m2)
    assert result.sigma_accuracy_m**2 == pytest.approx(gain[2] ** 2 @ problem.variance_accuracy_m2)
    plain = evaluate(problem, np.zeros(15), everything(problem), LPV200, 1.0)
    assert result.sigma_accuracy_m > 1.2 * plain.sigma_accuracy_m


def test_an_undetected_fault_leaves_the_adjusted_position_inside_its_levels():
    rng = np.random.default_rng(2)
    closest = 0.0
    for _ in range(20):
        problem = random_sky(rng, (6, 9))
        assert adjusted(problem, nominal_noise(rng, problem)).test_ratio < 1
        for fault in [*np.eye(15), *(problem.geometry[:, :3].T * problem.constellation).copy()]:
            just_missed = adjusted(problem, fault / max(adjusted(problem, fault).test_ratio, 1e-3))
            east, north, up = just_missed.correction_m[:3]
            ratios = abs(up) / just_missed.vpl_m, math.hypot(east, north) / just_missed.hpl_m
            closest = max(closest, *ratios)
    assert 0.3 < closest < 1
