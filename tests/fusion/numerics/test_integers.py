"""Integer least squares against trying every vector, and its failure rate against counting."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fusion.numerics.integers import decorrelated, nearest_integers


def solve(values, cov):
    """Give the candidates with the best in the values' own basis."""
    basis = decorrelated(values, cov)
    found = nearest_integers(basis.lower, basis.variance, basis.values)
    return found._replace(integers=np.rint(np.linalg.solve(basis.combinations, found.integers)))


def elongated(rng, count, length=1.0, width=0.1):
    geometry = length * rng.normal(size=(count, 2))
    return geometry @ geometry.T + width**2 * np.eye(count)


@pytest.mark.parametrize("seed", range(12))
def test_the_two_best_are_those_of_an_exhaustive_search(seed):
    rng, count = np.random.default_rng(seed), 1 + seed % 4
    cov, values = elongated(rng, count), rng.normal(size=count) * 1e6
    trials = np.rint(values) + list(itertools.product(range(-7, 8), repeat=count))
    misfits = np.sum((trials - values) @ np.linalg.inv(cov) * (trials - values), axis=1)
    found = solve(values, cov)
    assert_array_equal(found.integers, trials[misfits.argmin()])
    assert_allclose([found.best_misfit, found.second_misfit], np.sort(misfits)[:2], rtol=1e-6)


def test_the_example_of_teunissen_1995():
    cov = np.array([[6.290, 5.978, 0.544], [5.978, 6.292, 2.340], [0.544, 2.340, 6.288]])
    found = solve(np.array([5.45, 3.10, 2.97]), cov)
    assert_array_equal(found.integers, [5, 3, 4])
    assert found.best_misfit == pytest.approx(0.218, abs=1e-3)


@pytest.mark.parametrize("count", [4, 8])
def test_wrong_integers_are_as_rare_as_promised_and_not_much_rarer(count):
    rng = np.random.default_rng(1)
    cov = elongated(rng, 8, length=5.0, width=0.07)
    bases = [decorrelated(each, cov) for each in rng.multivariate_normal([0] * 8, cov, 4000)]
    found = [nearest_integers(b.lower, b.variance, b.values[:count]) for b in bases]
    wrong, promised = np.mean([each.integers.any() for each in found]), bases[0].failure_rate
    assert 0.3 * promised[count - 1] < wrong < 1.1 * promised[count - 1]


def test_a_covariance_that_is_none_promises_nothing():
    assert decorrelated(np.zeros(2), np.array([[1.0, 2.0], [2.0, 1.0]])).failure_rate.min() == 1.0
