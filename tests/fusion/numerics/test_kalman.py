import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from numpy.testing import assert_allclose
from scipy.linalg import expm

from fusion.filter.propagation import propagate_covariance
from fusion.inertial.motion import KINEMATIC, Dynamics, advance, new_motion
from fusion.numerics.kalman import update
from fusion.state.layout import ACCELERATION, CLOCK, CORE, DRIFT, MOTION, POSITION, VELOCITY


def random_problem(seed, size=45, rows=24):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(size, size))
    jacobian = rng.normal(size=(rows, size)) * (rng.random((rows, size)) < 0.3)
    cov, variance = root @ root.T / size, rng.uniform(0.1, 2.0, rows)
    error = root @ rng.normal(size=size) / np.sqrt(size)
    return cov, jacobian, jacobian @ error + rng.normal(size=rows) * np.sqrt(variance), variance


@pytest.mark.parametrize("seed", range(10))
def test_update_matches_filterpy(seed):
    cov, jacobian, innovation, variance = random_problem(seed)
    kept = np.random.default_rng(seed).random(len(variance)) < 0.8
    peer = KalmanFilter(len(cov), int(kept.sum()))
    peer.P = cov.copy()
    peer.update(innovation[kept, None], np.diag(variance[kept]), jacobian[kept])
    error, _ = update(cov, jacobian, innovation, variance, kept, np.inf)
    assert_allclose(error, peer.x.ravel(), rtol=0, atol=1e-9)
    assert_allclose(cov, peer.P, rtol=0, atol=1e-9)


def test_a_large_update_with_an_outlier_matches_filterpy_without_it():
    cov, jacobian, innovation, variance = random_problem(0, size=150, rows=50)
    innovation[7] += 1e3
    kept, good = np.ones(50, np.bool_), np.arange(50) != 7
    peer = KalmanFilter(150, 49)
    peer.P = cov.copy()
    peer.update(innovation[good, None], np.diag(variance[good]), jacobian[good])
    error, _ = update(cov, jacobian, innovation, variance, kept, 5.0)
    assert kept.tolist() == good.tolist()
    assert_allclose(error, peer.x.ravel(), rtol=0, atol=1e-9)
    assert_allclose(cov, peer.P, rtol=0, atol=1e-9)


def test_the_gate_finds_an_outlier_behind_a_wide_common_prior():
    innovation = np.array([500.0, 501.0, 499.5, 520.0, 500.3, 499.2])
    kept = np.ones(6, np.bool_)
    error, ratio = update(np.array([[1e6]]), np.ones((6, 1)), innovation, np.ones(6), kept, 3.0)
    assert kept.tolist() == [True, True, True, False, True, True]
    assert ratio[3] > 1 > ratio[kept].max()
    assert error[0] == pytest.approx(500.0, abs=0.01)


def test_the_motion_model_matches_van_loans_discretisation():
    sigma, time_s, span_s = 3.0, 4.0, 2.0
    drift = np.array([[0, 1, 0], [0, 0, 1], [0, 0, -1 / time_s]])
    density = np.diag([0, 0, 2 * sigma**2 / time_s])
    block = expm(np.block([[-drift, density], [np.zeros((3, 3)), drift.T]]) * span_s)
    transition = block[3:, 3:].T
    motion, no_imu = (
        new_motion(np.zeros(MOTION), np.eye(3)),
        (np.zeros(0, np.int64), np.zeros((0, 9))),
    )
    advance(
        motion,
        KINEMATIC,
        0,
        0,
        int(span_s * 1e9),
        *no_imu,
        Dynamics(0.0, 0.0, 0.0, sigma, time_s),
        0.0,
    )
    states = [POSITION, VELOCITY, ACCELERATION]
    assert_allclose(motion.transition[np.ix_(states[:2], states)], transition[:2], rtol=1e-3)
    assert_allclose(motion.noise[:3, :3], transition @ block[:3, 3:], rtol=0.03)


def test_the_time_update_matches_the_dense_product():
    rng = np.random.default_rng(1)
    cov = random_problem(1, CORE + 4)[0]
    top, time_s = rng.normal(size=(9, MOTION)), rng.uniform(1, 100, len(cov))
    time_s[[CLOCK, DRIFT]] = np.inf
    dense = np.diag(np.exp(-0.5 / time_s))
    dense[:9, :MOTION], dense[CLOCK, DRIFT] = top, 0.5
    expected = dense @ cov @ dense.T
    propagate_covariance(cov, top, np.zeros((5, 5)), time_s, np.zeros(len(cov)), 0.5)
    assert_allclose(cov, expected, atol=1e-12)
