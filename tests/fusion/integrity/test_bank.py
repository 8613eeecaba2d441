"""The bank's filters against filterpy, and its levels against counting."""

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from numpy.testing import assert_allclose

from fusion.integrity.bank import (
    FREE_CLOCK,
    NO_CLOCK,
    SHARED,
    Bank,
    Batch,
    disturb,
    propagate,
    slow_state,
    subsets,
)
from fusion.integrity.levels import Subsets, bound_as_separated
from fusion.operations import Budget
from fusion.state.layout import MOTION, NAVIGATION

SOURCES = 6
STATES = SHARED + 2 * SOURCES


def run_bank(seed, bias_m=0.0, clock=NO_CLOCK, gate=np.inf):
    """Give a bank after five random epochs, and the steps that it took."""
    rng = np.random.default_rng(seed)
    bank = Bank(np.zeros(MOTION), np.ones(SHARED))
    for _ in range(SOURCES):
        bank.add_source()
    disturb(bank.filters, np.r_[np.zeros(SHARED), np.ones(2 * SOURCES)])
    bank.arrange(np.eye(SOURCES + 1, SOURCES, -1, np.bool_), np.zeros(MOTION), np.ones(STATES))
    steps = []
    for _ in range(5):
        top = np.eye(NAVIGATION, MOTION) + 0.1 * rng.normal(size=(NAVIGATION, MOTION))
        noise, shift = np.diag(rng.random(MOTION)), rng.normal(size=MOTION)
        decay = np.r_[np.ones(MOTION), rng.uniform(0.8, 1, STATES - MOTION)]
        fresh = 1 - decay**2
        jacobian = rng.normal(size=(SOURCES, SHARED)) * (np.arange(SHARED) != FREE_CLOCK)
        value, every = rng.normal(size=SOURCES) + bias_m, np.ones(SOURCES, np.bool_)
        batch = Batch(
            jacobian, value, np.ones(SOURCES), np.arange(SOURCES), every, np.full(SOURCES, clock)
        )
        propagate(bank.filters, top, noise, shift, decay, fresh)
        list(bank.update(batch, gate))
        steps.append((top, noise, shift, decay, fresh, batch))
    return bank, steps


@pytest.mark.parametrize("blind", [None, 0, 4])
def test_each_filter_is_the_kalman_filter_of_what_it_may_see(blind):
    bank, steps = run_bank(1)
    peer = KalmanFilter(STATES, 1)
    for top, noise, shift, decay, fresh, batch in steps:
        transition, process = np.diag(decay), np.diag(fresh)
        transition[:NAVIGATION, :MOTION] = top
        process[:MOTION, :MOTION] += noise
        peer.predict(F=transition, Q=process)
        peer.x[:MOTION, 0] -= shift
        for source in set(range(SOURCES)) - {blind}:
            row = np.r_[batch.jacobian[source], np.zeros(2 * SOURCES)]
            row[slow_state(source) : slow_state(source) + 2] = 1
            peer.update(batch.value[source], 1.0, row[None])
    matrix = bank.filters[0 if blind is None else blind + 1]
    assert_allclose(matrix[:, :STATES], peer.P, atol=1e-9)
    assert_allclose(matrix[:, -1], peer.x[:, 0], atol=1e-9)


def test_a_free_clock_takes_any_common_offset_and_adds_no_information():
    plain, offset = (run_bank(6, size_m, clock=7)[0].filters[:, :MOTION] for size_m in (0.0, 1e4))
    assert_allclose(offset[..., -1], plain[..., -1], atol=1e-8)
    assert_allclose(plain[..., STATES:-1].sum(axis=-1), 0.0, atol=1e-12)


def test_the_pull_is_what_a_constant_bias_does():
    bias_m = np.linspace(-1, 1, SOURCES)
    clean, biased = run_bank(2)[0].filters, run_bank(2, bias_m)[0].filters
    assert_allclose(biased[:, :, -1] - clean[:, :, -1], clean[:, :, STATES:-1] @ bias_m, atol=1e-9)
    compared = subsets(clean, (0.0, 0.0, 0.0), np.full(SOURCES, 0.75))[0]
    assert_allclose(compared.bias_m[2], 0.75 * np.abs(clean[:, 2, STATES:-1]).sum(axis=1))


def test_a_suspect_cannot_steer_its_own_filter_through_the_gate_or_the_clock():
    fault_m = 40.0 * (np.arange(SOURCES) == 2)
    clean, faulty = (run_bank(3, size * fault_m, clock=7, gate=1.0)[0].filters for size in (0, 1))
    assert np.array_equal(clean[3], faulty[3])
    assert not np.array_equal(clean[0], faulty[0])


def test_a_new_mode_continues_only_a_filter_that_never_saw_its_sources():
    bank = run_bank(4)[0]
    before = bank.filters.copy()
    wanted = np.zeros((3, SOURCES), np.bool_)
    wanted[1, 5] = wanted[2, [0, 1]] = True
    bank.arrange(wanted, np.zeros(MOTION), np.full(STATES, 9.0))
    assert np.array_equal(bank.filters[:2], before[[0, 6]])
    assert np.array_equal(bank.filters[2][:, :STATES], 9.0 * np.eye(STATES))


@pytest.mark.parametrize(("understated", "holds"), [(1.0, True), (2.0, False)])
def test_levels_from_measured_separations_keep_their_risk_for_any_fault(understated, holds):
    """The mean of five values, each faulty one time in ten, in the vertical."""
    rng, count, trials = np.random.default_rng(5), 5, 4000
    prior, budget = np.r_[1.0, np.full(count, 0.1)], Budget(1e-2, 1e-2, 1e-2, 1e-2, 1e-3, 1e-5)
    sigma = np.tile(np.r_[count**-0.5, np.full(count, (count - 1) ** -0.5)], (3, 1))
    apart = np.sqrt(sigma**2 - sigma[:, :1] ** 2)
    for fault in (3.0, 10.0, 1000.0):
        misleading = 0
        for _ in range(trials):
            values = understated * rng.normal(size=count)
            values[0] += fault * (rng.random() < 0.5)
            separation = np.tile(np.r_[0, (values.mean() - values) / (count - 1)], (3, 1))
            compared = Subsets(sigma, 0 * sigma, separation, apart)
            misleading += (
                abs(values.mean()) > bound_as_separated(compared, prior, 0.0, budget, 1.0).vpl_m
            )
        assert (misleading / trials <= 1e-2) == holds, fault
        if not holds:
            break
