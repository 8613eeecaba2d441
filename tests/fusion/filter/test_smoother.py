"""The smoother, driven by the real estimate, against filterpy's on a linear case."""

import numpy as np
from filterpy.kalman import KalmanFilter
from numpy.testing import assert_allclose

from fusion.earth.time import to_ns
from fusion.filter.estimate import Family
from fusion.filter.filter import Filter
from fusion.filter.smoother import Smoother
from fusion.filter.updates import AddState, DropState, Retune, Rows, TimeUpdate, restart
from fusion.inertial.motion import Dynamics
from fusion.state.layout import CLOCK, CORE, DRIFT

STEPS, TIME_S, PSD = 150, 20.0, 0.3
DECAY = np.exp(-1 / TIME_S)
JACOBIAN, VARIANCE = np.array([[1.0, 0.0, 1.0], [0.0, 1.0, 0.0]]), np.array([4.0, 0.25])


def theirs(values):
    peer = KalmanFilter(3, 2)
    peer.F, peer.H, peer.R = (
        np.array([[1, 1, 0], [0, 1, 0], [0, 0, DECAY]]),
        JACOBIAN,
        np.diag(VARIANCE),
    )
    peer.Q = np.array([[0.1 / 3, 0.05, 0], [0.05, 0.1, 0], [0, 0, 0]])
    peer.Q[2, 2], peer.P, peer.x = 0.5 * PSD * TIME_S * (1 - DECAY**2), 9 * np.eye(3), np.zeros(3)
    return peer.rts_smoother(*peer.batch_filter(values)[:2])[:2]


def ours(values):
    """A clock, its drift and a Gauss-Markov error; an unrelated state comes and goes."""
    filter, family = Filter(0, Dynamics(0.0, 0.0, 0.0, 1.0, 1.0)), Family("test", 2)
    filter.apply_all([restart(CLOCK, 3.0, 2), AddState(family, 0, 0.0, 9.0)])
    filter.apply_all([Retune(DRIFT, psd=0.1), Retune(CORE, TIME_S, PSD)])
    estimate, smoother, states = filter.estimate, Smoother([], filter), [CLOCK, DRIFT, CORE]
    for step, value in enumerate(values):
        filter.apply(TimeUpdate(to_ns(step + 1), np.zeros(0, np.int64), np.zeros((0, 8))))
        filter.apply(DropState(family, 1) if step % 2 else AddState(family, 1, 5.0, 2.0))
        for row in range(0 if value is None else 2):
            jacobian = np.zeros((1, len(estimate.x)))
            jacobian[0, states] = JACOBIAN[row]
            innovation = value[row] - jacobian @ estimate.x
            filter.apply(Rows(jacobian, innovation, VARIANCE[[row]], np.ones(1, np.bool_), np.inf))
        smoother.mark(CORE + 1, estimate.x[states])
    smoother.flush()
    marks = list(smoother.backward())[::-1]
    return [x + e[states] for x, e, _ in marks], [cov[states][:, states] for *_, cov in marks]


def test_it_is_filterpys_smoother_across_a_gap_and_changes_of_state():
    values = list(np.random.default_rng(0).normal(size=(STEPS, 2)).cumsum(axis=0))
    values[50:80] = [None] * 30
    for own, peer in zip(ours(values), theirs(values), strict=True):
        assert_allclose(own, peer, rtol=1e-6, atol=1e-6)
