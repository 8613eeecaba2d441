import json
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fusion.integrity.araim import Problem, evaluate
from fusion.integrity.fault_modes import list_fault_modes
from fusion.integrity.levels import threshold_factors
from fusion.integrity.separation import fit_rows, solve_subsets
from fusion.operations import OPERATIONS, Budget
from tests.fusion.integrity.problems import (
    LPV200,
    everything,
    maast_problem,
    nominal_noise,
    random_sky,
)
from tests.fusion.integrity.reference import brute_force
from tests.shared_data import data_path

# The example of the ARAIM Airborne Design Document v3.1: east, north, up, integrity variance.
EXAMPLE = np.array(
    [
        [0.0225, 0.9951, -0.0966, 3.2899],
        [0.6750, -0.6900, -0.2612, 1.2792],
        [0.0723, -0.6601, -0.7477, 0.7901],
        [-0.9398, 0.2553, -0.2269, 1.4430],
        [-0.5907, -0.7539, -0.2877, 1.1847],
        [-0.3236, -0.0354, -0.9455, 0.7737],
        [-0.6748, 0.4356, -0.5957, 0.8233],
        [0.0938, -0.7004, -0.7075, 0.7962],
        [0.5571, 0.3088, -0.7709, 0.7871],
        [0.6622, 0.6958, -0.2780, 1.2166],
    ]
)


def run(problem, residual_m=None, budget=LPV200):
    residual_m = np.zeros(len(problem.prior)) if residual_m is None else residual_m
    return evaluate(problem, residual_m, everything(problem), budget, 1.0)


def test_gives_the_published_example_and_its_intermediate_values():
    constellation, variance = np.repeat([0, 1], 5), EXAMPLE[:, 3].copy()
    geometry = np.hstack([EXAMPLE[:, :3], np.eye(2)[constellation]])
    bias, prior, wide = np.full(10, 0.5), np.full(10, 1e-5), np.full(2, 1e-4)
    problem = Problem(geometry, variance, variance - 0.3125, bias, prior, constellation, wide)
    budget = LPV200._replace(pfa_horizontal=9e-8, p_thres=8e-8)
    result = run(problem, budget=budget)
    assert (result.vpl_m, result.hpl_m) == pytest.approx((18.3, 13.45), abs=0.05)
    assert (result.emt_m, result.sigma_accuracy_m) == pytest.approx((7.2998, 1.3694), abs=2e-4)
    assert result.modes == 12
    assert threshold_factors(budget, 12)[1] == pytest.approx(5.1083, abs=1e-4)

    active = everything(problem)
    modes = list_fault_modes(prior, constellation, wide, active, budget.p_thres)
    subsets = solve_subsets(problem, fit_rows(problem, np.zeros(10), active), modes.removed)
    order = 1 + np.argsort(-subsets.sigma_m[2, 1:3])
    assert_allclose(subsets.sigma_m[2, order], [2.4600, 2.4359], atol=2e-4)
    assert_allclose(subsets.separation_sigma_m[2, order], [1.4290, 1.4217], atol=2e-4)
    assert_allclose(subsets.bias_m[2, order], [2.8915, 2.0875], atol=2e-4)


@pytest.mark.parametrize("index", range(25))
def test_agrees_with_maast(index):
    case = json.loads(data_path("araim/maast-cases.json").read_text())["cases"][index]
    problem, budget = maast_problem(case)
    ours, theirs = run(problem, budget=budget), case["maast_least_squares"]
    assert ours.vpl_m == pytest.approx(theirs["vpl"] or math.inf, abs=0.015)
    assert ours.hpl_m == pytest.approx(theirs["hpl"] or math.inf, abs=0.015)
    assert ours.emt_m == pytest.approx(theirs["emt"], abs=1e-4)
    assert ours.sigma_accuracy_m == pytest.approx(theirs["sigma_v_acc"], abs=1e-4)
    assert ours.unmonitored == pytest.approx(theirs["p_not_monitored"], rel=1e-6, abs=0)
    # MAAST's count includes the mode that has no solution.
    assert ours.modes == theirs["n_fault_modes"] - (theirs["vpl"] is None)


def test_agrees_with_brute_force_on_random_problems():
    rng = np.random.default_rng(3)
    differences_m = []
    for trial in range(150):
        counts = rng.integers(5, 9), rng.integers(1, 7), rng.integers(0, 3)
        p_const = 10 ** rng.uniform([-10, -8, -6], [-7, -4, -4])
        problem = random_sky(rng, counts, p_const=p_const, barometer=trial % 2)
        rows = len(problem.prior)
        problem.prior[:] = 10 ** rng.uniform(-7, rng.uniform(-5, -2.5), rows)
        if trial % 3 == 0:  # the last constellation shares the first one's clock
            problem.geometry[:, 3] += problem.geometry[:, 5]
            problem.geometry[:, 5] = 0
        if trial % 5 == 0:  # one constellation has two clocks
            problem.constellation[problem.constellation == 2] = 1
        active = np.r_[[True] * 5, rng.random(rows - 5) < 0.9]
        budget = OPERATIONS["lnav" if trial % 4 == 0 else "lpv200"].budget
        inputs = problem, 3 * nominal_noise(rng, problem), active, budget, rng.choice([1, 1e-3])
        ours, theirs = evaluate(*inputs), brute_force(*inputs)

        assert ours.modes == theirs.modes
        assert ours.unmonitored == pytest.approx(theirs.unmonitored, abs=1e-14)
        assert_allclose(ours.correction_m[:3], theirs.correction_m, atol=1e-8)
        for name in ("covariance_m2", "emt_m", "sigma_accuracy_m", "test_ratio"):
            assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-6, atol=1e-5)
        assert math.isinf(ours.vpl_m) == math.isinf(theirs.vpl_m) == math.isinf(ours.hpl_m)
        if math.isfinite(theirs.vpl_m):
            differences_m += [ours.vpl_m - theirs.vpl_m, ours.hpl_m - theirs.hpl_m]
    assert len(differences_m) > 150
    assert min(differences_m) > -1e-6 and max(differences_m) < 0.004


def test_a_lone_row_on_its_own_clock_neither_alarms_nor_moves_the_position():
    rng = np.random.default_rng(4)
    for _ in range(50):
        problem = random_sky(rng, (9, 1, 0), p_const=(1e-8, 1e-4, 1e-4))
        residual_m = nominal_noise(rng, problem)
        plain = run(problem, residual_m)
        shifted = run(problem, residual_m + problem.geometry[:, 3:] @ [3e6, -2e7, 0])
        assert shifted.test_ratio == pytest.approx(plain.test_ratio, abs=1e-6)
        assert shifted.test_ratio < 1 and math.isfinite(shifted.vpl_m)
        assert_allclose(
            shifted.correction_m - plain.correction_m, [0, 0, 0, 3e6, -2e7, 0], atol=1e-7
        )


def test_a_solution_without_redundancy_has_no_level():
    rng = np.random.default_rng(5)
    for counts in [(4, 0), (4, 1), (3, 2)] * 200:
        problem = random_sky(rng, counts)
        result = run(problem, nominal_noise(rng, problem))
        assert result.hpl_m == result.vpl_m == math.inf
        assert result.test_ratio < 1


@pytest.mark.parametrize("wobble", [0.0, 1e-12, 1e-8, 1e-6])
def test_a_subset_on_a_cone_gives_no_level_by_round_off(wobble):
    rng = np.random.default_rng(6)
    for _ in range(100):
        problem = random_sky(rng, (8, 0))
        # Only row 0 tells height from clock.
        problem.geometry[:, 2] = np.r_[-0.95, -0.4 + wobble * rng.normal(size=7)]
        result = run(problem)
        assert result.solved and result.vpl_m == math.inf and result.unmonitored > 9e-6
        problem.geometry[0, 2] = -0.4
        assert not run(problem).solved


def test_too_few_rows_have_no_solution():
    problem = random_sky(np.random.default_rng(7))
    for count in range(4):
        result = evaluate(problem, np.zeros(18), np.arange(18) < count, LPV200, 1.0)
        assert not result.solved and result.hpl_m == result.vpl_m == math.inf


@pytest.mark.parametrize("field", ["residual", *Problem._fields[:5]])
def test_a_nan_spoils_the_solution_only_if_its_row_is_active(field):
    problem, residual_m, active = (
        random_sky(np.random.default_rng(8)),
        np.ones(18),
        np.arange(18) > 0,
    )
    clean = evaluate(problem, residual_m, active, LPV200, 1.0)
    getattr(problem, field, residual_m)[0] = math.nan
    assert evaluate(problem, residual_m, active, LPV200, 1.0)[3:] == clean[3:]
    result = run(problem, residual_m)
    assert not result.solved and result.vpl_m == math.inf


LOOSE = Budget(1e-2, 1e-2, 1e-2, 1e-2, 2e-3, 1e-2)


def monte_carlo(believed_prior, true_prior, noise_scale=1.0, trials=20_000, satellites=7):
    """Give the rates of alarms and of vertical and horizontal misleading results."""
    rng = np.random.default_rng(9)
    problem = random_sky(rng, (satellites,), p_sat=believed_prior, p_const=(0.0,))
    problem = problem._replace(
        variance_accuracy_m2=problem.variance_integrity_m2, bias_m=np.zeros(satellites)
    )
    sigma_m = noise_scale * np.sqrt(problem.variance_integrity_m2)
    shape = trials, satellites
    errors_m = rng.normal(0, sigma_m, shape)
    errors_m += (rng.random(shape) < true_prior) * rng.uniform(-14, 14, shape)
    counts = np.zeros(3)
    for error_m in errors_m:
        result = run(problem, error_m, LOOSE)
        east, north, up = result.correction_m[:3]
        if result.test_ratio > 1:
            counts[0] += 1
        else:
            counts[1:] += abs(up) > result.vpl_m, math.hypot(east, north) > result.hpl_m
    assert math.isfinite(result.vpl_m)
    return counts / trials


def test_false_alarms_stay_within_their_budget_unless_the_noise_is_understated():
    budget = LOOSE.pfa_vertical + LOOSE.pfa_horizontal
    assert budget / 10 < monte_carlo(0.02, 0.0)[0] < budget
    assert monte_carlo(0.02, 0.0, noise_scale=1.4, trials=4000)[0] > budget


@pytest.mark.parametrize("prior", [0.005, 0.03], ids=["single faults", "double faults"])
def test_misleading_results_stay_within_their_budget_unless_the_priors_are_understated(prior):
    _, vertical, horizontal = monte_carlo(prior, prior, satellites=10)
    assert 0 < vertical < LOOSE.phmi_vertical and horizontal < LOOSE.phmi_horizontal
    assert min(monte_carlo(1e-5, prior, satellites=10)[1:]) > 1e-2
