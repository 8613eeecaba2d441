"""ARAIM problems for tests and benchmarks."""

import numpy as np

from fusion.integrity.araim import Problem
from fusion.operations import OPERATIONS

LPV200 = OPERATIONS["lpv200"].budget


def everything(problem):
    return np.ones(len(problem.prior), bool)


def random_sky(rng, counts=(9, 9), p_sat=1e-5, p_const=(1e-8, 1e-4), barometer=False):
    """Place ``counts`` satellites of each constellation, each constellation with its own clock."""
    constellation = np.repeat(np.arange(len(counts)), counts)
    rows = len(constellation)
    up, azimuth = rng.uniform(0.09, 1, rows), rng.uniform(0, 2 * np.pi, rows)
    level = np.sqrt(1 - up**2)
    sight = np.column_stack([level * np.sin(azimuth), level * np.cos(azimuth), up])
    geometry = np.hstack([-sight, np.eye(len(counts))[constellation]])
    variance, prior = 1.1 + 0.03 / up**2, np.full(rows, p_sat)
    if barometer:
        geometry = np.vstack([geometry, np.eye(geometry.shape[1])[2]])
        variance, prior = np.append(variance, 225.0), np.append(prior, 1.55e-4)
        constellation = np.append(constellation, -1)
    bias = np.full(len(prior), 0.75)
    return Problem(
        geometry, variance, variance - 0.55, bias, prior, constellation, np.array(p_const)
    )


def nominal_noise(rng, problem):
    return rng.normal(0, np.sqrt(problem.variance_accuracy_m2))


def maast_problem(case):
    geometry = np.array(case["G"])
    clocks = geometry[:, 3:]
    constellation = np.where(clocks.any(axis=1), clocks.argmax(axis=1), -1)
    columns = [np.array(case[key], float) for key in ("c_int", "c_acc", "b_nom", "p_sat")]
    budget = LPV200._replace(pfa_horizontal=case["pfa_hor"], p_thres=case["p_thres"])
    return Problem(geometry, *columns, constellation, np.array(case["p_const"])), budget
