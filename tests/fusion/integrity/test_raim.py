import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats

from fusion.integrity.araim import find_exclusion
from fusion.integrity.fault_modes import list_fault_modes
from fusion.integrity.raim import evaluate_raim
from fusion.operations import Budget
from tests.fusion.integrity.problems import LPV200, everything, nominal_noise, random_sky

LOOSE = Budget(1e-2, 1e-2, 5e-3, 5e-3, 2e-3, 1e-2)


def run(problem, residual_m, budget=LPV200):
    return evaluate_raim(problem, residual_m, everything(problem), budget, 1.0)


def in_parity_space(problem, residual_m, budget, share):
    """Give position, test ratio, HPL and VPL, with the slopes of Angus (2006)."""
    root_weight = problem.variance_integrity_m2**-0.5
    design = problem.geometry * root_weight[:, None]
    gain, parity = linalg.pinv(design), linalg.null_space(design.T).T
    threshold = stats.chi2.isf(budget.pfa_vertical + budget.pfa_horizontal, len(parity)) ** 0.5
    modes = list_fault_modes(*problem[4:], everything(problem), budget.p_thres)
    sigma_m, offset_m = [], []
    for out in modes.removed:
        seen = np.linalg.pinv(parity[:, out].T @ parity[:, out], 1e-10)
        slope_m = np.sqrt(np.diag(gain[:3, out] @ seen @ gain[:3, out].T))
        own = linalg.pinv(design[~out])[:3]
        sigma_m.append(linalg.norm(own, axis=1))
        offset_m.append(slope_m * threshold + abs(own) @ (root_weight * problem.bias_m)[~out])
    left = share * (1 - modes.unmonitored / (budget.phmi_vertical + budget.phmi_horizontal))

    def level_m(axis, allowed):
        offset, sigma = np.array(offset_m)[:, axis], np.array(sigma_m)[:, axis]

        def risk(m):  # the level solver takes a tail as 1 short of its mean
            return 2 * modes.prior @ np.where(m < offset, 1, stats.norm.sf(m, offset, sigma))

        return optimize.brentq(lambda m: risk(m) - left * allowed, 0, 1e3, xtol=1e-7)

    hpl_m = math.hypot(*(level_m(axis, budget.phmi_horizontal / 2) for axis in (0, 1)))
    ratio = linalg.norm(parity @ (root_weight * residual_m)) / threshold
    return gain @ (root_weight * residual_m), ratio, hpl_m, level_m(2, budget.phmi_vertical)


@pytest.mark.parametrize("p_sat", [1e-5, 1e-4], ids=["singles", "pairs"])
def test_agrees_with_a_computation_in_parity_space(p_sat):
    rng = np.random.default_rng(1)
    for trial in range(4):
        problem = random_sky(rng, rng.integers(7, 10, 2), p_sat, barometer=trial % 2)
        residual_m, share = 2 * nominal_noise(rng, problem), rng.choice([1, 1e-2])
        ours = evaluate_raim(problem, residual_m, everything(problem), LPV200, share)
        correction_m, ratio, hpl_m, vpl_m = in_parity_space(problem, residual_m, LPV200, share)
        assert_allclose(ours.correction_m, correction_m, atol=1e-9)
        assert ours.test_ratio == pytest.approx(ratio)
        assert -1e-6 < ours.hpl_m - hpl_m < 0.004 and -1e-6 < ours.vpl_m - vpl_m < 0.004


def test_five_satellites_detect_and_six_exclude():
    problem = random_sky(np.random.default_rng(2), (6,), p_const=(1e-8,))
    residual_m = 1000.0 * np.eye(6)[0]
    first = [np.arange(6) < count for count in range(7)]
    three, four, five = (evaluate_raim(problem, residual_m, on, LPV200, 1.0) for on in first[3:6])
    assert not three.solved
    assert (four.solved, four.test_ratio, four.modes, four.vpl_m) == (True, 0, 0, math.inf)
    assert five.test_ratio > 1
    assert find_exclusion(problem, residual_m, first[5], LPV200, 1.0, evaluate_raim) is None
    kept = find_exclusion(problem, residual_m, first[6], LPV200, 1.0, evaluate_raim)
    assert kept.tolist() == [False] + [True] * 5


def test_a_likely_fault_that_no_residual_shows_leaves_no_level():
    result = run(random_sky(np.random.default_rng(3), (12,), p_const=(1e-4,)), np.zeros(12))
    assert result.solved and result.hpl_m == result.vpl_m == math.inf


def plain_sky(p_sat):
    problem = random_sky(np.random.default_rng(9), (10,), p_sat=p_sat, p_const=(0.0,))
    return problem._replace(variance_accuracy_m2=problem.variance_integrity_m2, bias_m=np.zeros(10))


def test_false_alerts_come_at_the_budgeted_rate():
    rng, problem = np.random.default_rng(4), plain_sky(1e-3)
    alerts = sum(
        run(problem, nominal_noise(rng, problem), LOOSE).test_ratio > 1 for _ in range(20_000)
    )
    assert stats.binomtest(alerts, 20_000, 1e-2).pvalue > 0.01


def steepest_row(problem):
    units = [run(problem, unit, LOOSE) for unit in np.eye(10)]
    row = np.argmax([abs(unit.correction_m[2]) / unit.test_ratio for unit in units])
    return row, np.eye(10)[row] / units[row].test_ratio


def worst_misleading_rate(believed, truth, trials=1500):
    """Search the size of a fault that comes a tenth of the time on the steepest satellite."""
    rng, at_threshold_m = np.random.default_rng(5), steepest_row(truth)[1]
    rates = []
    for size in (0.0, 0.6, 0.8, 1.0, 1.2):
        fault_m = size * at_threshold_m
        results = [run(believed, fault_m + nominal_noise(rng, truth), LOOSE) for _ in range(trials)]
        rates.append(
            np.mean([r.test_ratio <= 1 and abs(r.correction_m[2]) > r.vpl_m for r in results])
        )
    return 0.9 * rates[0] + 0.1 * max(rates)


def test_worst_size_faults_mislead_within_the_budget_unless_the_prior_is_understated():
    truth = plain_sky(1e-6)
    truth.prior[steepest_row(truth)[0]] = 0.1
    assert 0 < worst_misleading_rate(truth, truth) < LOOSE.phmi_vertical
    assert worst_misleading_rate(plain_sky(1e-6), truth) > LOOSE.phmi_vertical
