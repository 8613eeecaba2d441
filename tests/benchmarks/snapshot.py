"""One epoch of each snapshot test on 30 satellites, called from Python as the monitor does."""

import functools
from dataclasses import replace

import numpy as np

from fusion.integrity.adjustment import evaluate_for
from fusion.integrity.raim import evaluate_raim
from fusion.operations import OPERATIONS
from tests.benchmarks import best_s, speed_row
from tests.fusion.integrity.problems import LPV200, everything, nominal_noise, random_sky
from tests.fusion.integrity.reference import brute_force


def run():
    rng, lpv200 = np.random.default_rng(0), OPERATIONS["lpv200"]
    evaluators = {
        "ARAIM": functools.partial(evaluate_for, lpv200),
        "Adjusted ARAIM": functools.partial(evaluate_for, replace(lpv200, val_m=1.0)),
        "Residual RAIM": evaluate_raim,
    }
    for counts in (15, 15), (10, 10, 10):
        problem = random_sky(rng, counts, p_const=(1e-8, 1e-4, 1e-4)[: len(counts)])
        inputs = problem, nominal_noise(rng, problem), everything(problem), LPV200, 0.9
        peer_s = best_s(functools.partial(brute_force, *inputs), 5)
        for name, evaluator in evaluators.items():
            title = f"{name}, 30 satellites of {len(counts)} systems"
            ours_s = best_s(functools.partial(evaluator, *inputs), 2000)
            yield speed_row(title, ours_s, "ARAIM in NumPy and SciPy", peer_s)
