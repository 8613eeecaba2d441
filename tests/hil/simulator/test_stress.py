"""Each stress is measured as the difference from the same flight without it."""

import numpy as np
import pytest
from msgspec.structs import replace
from numpy.testing import assert_allclose
from scipy.signal import lfilter, periodogram

from hil.in_memory import navigate
from hil.simulator import noise
from hil.simulator.flight import simulate
from hil.simulator.stress import Stress
from tests.flights import flight_errors
from tests.hil.simulator.scenarios import AIRBORNE, CLEAN, leg, written

RATE_HZ = 25
SLOW = f"imu.rate_hz={RATE_HZ}", "gnss.rate_hz=1", "baro.rate_hz=1", "gnss.constellations=[gps24]"


@pytest.fixture
def straight(tmp_path):
    return written(tmp_path, leg("cruise", duration_s=200), *AIRBORNE, *SLOW, CLEAN)


def stressed(scenario, errors=None, **keys):
    errors = replace(scenario.errors.in_effect(), enabled=True, **errors or {})
    return simulate(replace(scenario, errors=errors, stress=Stress(**keys)))


def added(scenario, errors=None, **keys):
    """Give what is added to the accelerometers in m/s2, and to the gyros in deg/s."""
    off, on = simulate(scenario).imu, stressed(scenario, errors, **keys).imu
    return on.accel_mps2 - off.accel_mps2, np.degrees(on.gyro_radps - off.gyro_radps)


def test_broadband_vibration_has_its_density_and_a_burst_its_gain(straight):
    keys = {"accel_vibration_mps_per_sqrt_h": 2, "gyro_vibration_deg_per_sqrt_h": 40}
    accel, gyro = added(straight, **keys, burst_start_s=160, burst_duration_s=40, burst_gain=5)
    for values, density in (accel, 2), (gyro, 40):
        before, within = (part.std() * 60 / RATE_HZ**0.5 for part in np.split(values, [4000]))
        assert_allclose([before, within], [density, 5 * density], rtol=0.05)


def test_a_tone_aliases(straight):
    accel, gyro = added(straight, tone_hz=77, tone_mps2=2, tone_dps=3)
    assert_allclose([accel.std(axis=0), gyro.std(axis=0)], [[2] * 3, [3] * 3], rtol=0.01)
    frequency_hz, power = periodogram(gyro[:, 0], RATE_HZ)
    assert frequency_hz[power.argmax()] == pytest.approx(77 - 3 * RATE_HZ, abs=0.01)


def test_rectification_grows_with_the_square_of_the_vibration(straight):
    keys = {"accel_rectification_mg_per_g2": 10, "gyro_rectification_deg_per_h_per_g2": 3600}
    accel, gyro = added(straight, tone_mps2=2 * 9.80665, **keys)
    assert_allclose(np.abs(accel[:-1].mean(axis=0)), 40 * 9.80665e-3, rtol=1e-3)
    assert_allclose(np.abs(gyro), 4)


def test_gravity_errs_by_place_and_not_by_time(straight, tmp_path):
    keys = {"gravity_anomaly_mgal": 50, "deflection_arcsec": 20, "gravity_length_km": 0.1}
    accel, gyro = added(straight, **keys)
    assert_allclose(accel.std(axis=0), [9.5e-4, 9.5e-4, 5e-4], rtol=0.2)
    assert not gyro.any()
    standing, _ = added(written(tmp_path, leg("hold", duration_s=5), *SLOW, CLEAN), **keys)
    assert standing.all() and np.ptp(standing, axis=0).max() < 1e-12


@pytest.mark.parametrize(
    ("shape", "peak"), [("sinusoid", 2**0.5), ("ramp", 3**0.5), ("constant", 1)]
)
def test_a_shape_keeps_the_rms_and_stays_under_its_peak(straight, shape, peak):
    _, gyro = added(straight, {"imu_instability": 1}, instability_shape=shape, instability_time_s=2)
    clean = simulate(straight).gnss.rows["pseudorange_m"]
    flight = stressed(straight, {"orbit_clock_m": 1}, orbit_clock_shape=shape, orbit_clock_time_s=5)
    for values in gyro * 3600 / 5, flight.gnss.rows["pseudorange_m"] - clean:
        assert_allclose([np.sqrt(np.mean(values**2)), np.abs(values).max()], [1, peak], rtol=0.02)


def test_flicker_noise_has_a_flat_allan_deviation(straight):
    values = noise.flicker(np.random.default_rng(0), (40_000, 10), 2.0)
    for count in 10, 50, 400:
        means = values.reshape(-1, count, 10).mean(axis=1)
        assert np.sqrt(np.mean(np.diff(means, axis=0) ** 2) / 2) == pytest.approx(0.664, rel=0.1)
    _, gyro = added(straight, {"imu_instability": 1}, instability_shape="flicker")
    means = (gyro[:-1] * 3600 / 5).reshape(-1, 5 * RATE_HZ, 3).mean(axis=1)
    assert np.sqrt(np.mean(np.diff(means, axis=0) ** 2) / 2) == pytest.approx(0.664, rel=0.2)


@pytest.mark.parametrize(
    ("shape", "time_s", "least_m"),
    [("gauss_markov", 300, 0.15), ("sinusoid", 60, 0.15), ("constant", 1, 0.15), ("ramp", 30, 0)],
)
def test_smoothed_multipath_of_any_shape_stays_within_its_size(tmp_path, shape, time_s, least_m):
    high = "imu.rate_hz=10", "gnss.airframe_mask_deg=25", "gnss.dual_frequency=false"
    scenario = written(tmp_path, leg("hold", duration_s=3000), *SLOW, *high, CLEAN)
    clean = simulate(scenario).gnss.rows
    flight = stressed(scenario, {"multipath": 1}, multipath_shape=shape, multipath_time_s=time_s)
    raw_m = flight.gnss.rows["pseudorange_m"] - clean["pseudorange_m"]
    arcs = (raw_m[clean["sat"] == sat] for sat in np.unique(clean["sat"]))
    smoothed_m = np.concatenate([lfilter([0.01], [1, -0.99], arc)[300:] for arc in arcs])
    assert least_m < np.sqrt(np.mean(smoothed_m**2)) < 0.23


@pytest.mark.parametrize(
    ("toward", "axis", "sign"), [("north", 0, 1), ("east", 1, 1), ("up", 2, -1)]
)
def test_nominal_biases_push_the_position_the_way_that_is_asked(tmp_path, toward, axis, sign):
    scenario = written(tmp_path, leg("hold", duration_s=3), *SLOW, CLEAN)
    flight = stressed(scenario, nominal_bias_m=0.75, nominal_bias_toward=toward)
    code_m = flight.gnss.rows["pseudorange_m"] - simulate(scenario).gnss.rows["pseudorange_m"]
    assert_allclose(np.abs(code_m), 0.75, atol=1e-6)
    out = navigate(replace(flight.settings, imu=None, baro=None), flight.measurements())
    assert sign * flight_errors(flight, out.rows).ned_m[-1, axis] > 0.75
