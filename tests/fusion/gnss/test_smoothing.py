import numpy as np
import pytest

from fusion.gnss.error_model import assign_variances, range_model
from fusion.gnss.ranges import RANGE_DTYPE
from fusion.gnss.signals import BAND_HZ, SPEED_OF_LIGHT_MPS
from fusion.gnss.smoothing import Smoother
from fusion.measurements import HALF_CYCLE, OBSERVATION_DTYPE, SLIP
from fusion.profiles import PROFILES
from fusion.settings import IntegritySettings

SATELLITES, FAULT_EPOCH = 5, 150
L1_HZ, L2_HZ = BAND_HZ[0, 1], BAND_HZ[0, 2]


def smoothed(change, dual=False, doppler=True):
    """Give range errors and arc ages, each (epochs, satellites), with a change from an epoch on."""
    rng, smoother = np.random.default_rng(3), Smoother(100.0)
    rate_mps = np.linspace(-600, 600, SATELLITES)
    errors_m, ages_s = [], []
    for epoch in range(FAULT_EPOCH + 3):
        true_m = 2.2e7 + rate_mps * epoch
        signals = np.zeros((2, SATELLITES), OBSERVATION_DTYPE)
        signals["frequency_hz"] = [[L1_HZ], [L2_HZ]]
        cycles_per_m = signals["frequency_hz"] / SPEED_OF_LIGHT_MPS
        signals["pseudorange_m"] = true_m + rng.normal(0, 0.5, signals.shape)
        signals["carrier_cycles"] = true_m * cycles_per_m + 12345
        signals["doppler_hz"] = -rate_mps * cycles_per_m if doppler else np.nan
        if epoch >= FAULT_EPOCH:
            change(signals, epoch == FAULT_EPOCH)
        ranges = np.zeros(SATELLITES, RANGE_DTYPE)
        ranges["sat"], ranges["signal"] = 1 + np.arange(SATELLITES), -1
        ranges["signal"][:, 0] = np.arange(SATELLITES)
        if dual:
            ranges["signal"][:, 1] = SATELLITES + np.arange(SATELLITES)
            ranges["second_weight"] = 1 / ((L1_HZ / L2_HZ) ** 2 - 1)
        smoother.smooth(ranges, signals.ravel(), 10**18 + epoch * 10**9)
        errors_m.append(ranges["range_m"] - true_m)
        ages_s.append(ranges["smoothed_s"])
    return np.array(errors_m), np.array(ages_s), ranges


def add(field, amount, where=(0, 2), once=False):
    def change(signals, first):
        if first or not once:
            signals[field][where] += amount

    return change


def test_smoothing_takes_most_of_the_noise_away():
    errors_m, ages_s, _ = smoothed(add("flags", 0))
    assert errors_m[100:].std() < 0.08
    assert (ages_s[-1] > 90).all()


@pytest.mark.parametrize(
    ("change", "dual", "doppler"),
    [
        (add("flags", SLIP, once=True), False, True),
        (add("flags", HALF_CYCLE, once=True), False, True),
        (add("carrier_cycles", 1), True, False),
        (add("carrier_cycles", 10), False, True),
        (add("carrier_cycles", 100), False, False),
        (add("pseudorange_m", 20), False, True),
    ],
)
def test_a_break_restarts_its_own_arc_alone(change, dual, doppler):
    _, ages_s, _ = smoothed(change, dual, doppler)
    assert (ages_s[FAULT_EPOCH] < 1).tolist() == [False, False, True, False, False]
    assert 0 < ages_s[-1, 2] <= 2


def test_a_clock_step_in_the_code_alone_keeps_every_arc():
    errors_m, ages_s, _ = smoothed(add("pseudorange_m", 299_792.458, slice(None)))
    assert (ages_s[-1] > 90).all()
    assert np.abs(errors_m[-1] - 299_792.458).max() < 0.2


def test_differenced_carrier_stands_in_for_doppler():
    ranges = smoothed(add("flags", 0), doppler=False)[2]
    np.testing.assert_allclose(ranges["rate_mps"], np.linspace(-600, 600, SATELLITES), atol=1e-6)
    assert (ranges["rate_lag_s"] == 0.5).all()


def rates_under_a_front(front_mps, rate_hz, lacking):
    """Give the errors of ionosphere-free rates and their sigmas; band 2 lacks some fields."""
    rng, smoother, found = np.random.default_rng(4), Smoother(100.0), []
    model = range_model(IntegritySettings(), PROFILES["aircraft"])
    rate_mps, factor = np.linspace(-600, 600, SATELLITES), np.array([[1.0], [(L1_HZ / L2_HZ) ** 2]])
    for t_s in np.arange(300) / rate_hz:
        signals = np.zeros((2, SATELLITES), OBSERVATION_DTYPE)
        signals["frequency_hz"] = [[L1_HZ], [L2_HZ]]
        cycles_per_m, phase_mps = signals["frequency_hz"] / SPEED_OF_LIGHT_MPS, -factor * front_mps
        signals["pseudorange_m"] = 2.2e7 + (rate_mps - phase_mps) * t_s
        signals["carrier_cycles"] = rng.normal((rate_mps + phase_mps) * t_s, 0.003) * cycles_per_m
        signals["doppler_hz"] = -rng.normal(rate_mps + phase_mps, 0.04) * cycles_per_m
        for name in lacking:
            signals[name][1] = np.nan
        ranges = np.zeros(SATELLITES, RANGE_DTYPE)
        ranges["sat"], ranges["elevation_rad"] = 1 + np.arange(SATELLITES), np.pi / 2
        ranges["signal"] = np.arange(2 * SATELLITES).reshape(2, -1).T
        ranges["second_weight"], ranges["cn0_dbhz"] = 1 / (factor[1] - 1), 45.0
        smoother.smooth(ranges, signals.ravel(), 10**18 + round(t_s * 1e9))
        assign_variances(ranges, model)
        found.append([ranges["rate_mps"] - rate_mps, np.sqrt(ranges["rate_m2ps2"])])
    return np.swapaxes(found[10:], 0, 1)


@pytest.mark.parametrize(
    ("front_mps", "rate_hz", "lacking", "most_mps"),
    [
        (0.04, 1, (), 0.045),
        (0.3, 10, (), 0.045),
        (0.04, 1, ("doppler_hz",), 0.045),
        (0.3, 1, (), 0.125),  # so fast that each epoch seems a slip
        (0.1, 1, ("carrier_cycles",), 0.125),
    ],
)
def test_an_ionosphere_free_range_has_an_ionosphere_free_rate(
    front_mps, rate_hz, lacking, most_mps
):
    errors_mps, sigmas_mps = rates_under_a_front(front_mps, rate_hz, lacking)
    assert abs(errors_mps.mean()) < 0.01 and errors_mps.std() < most_mps
    assert 0.9 < (errors_mps / sigmas_mps).std() < 1.1


def test_a_rate_that_keeps_the_ionosphere_has_it_in_its_variance_even_when_averaged():
    errors_mps, sigmas_mps = rates_under_a_front(0.1, 1, ("carrier_cycles", "doppler_hz"))
    assert 0.09 < abs(errors_mps[:100].mean()) < sigmas_mps.min() / np.sqrt(100)
