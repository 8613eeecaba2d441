"""Each derivative against central differences, at a tilted attitude with a lever arm."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from fusion.earth.rotations import euler_jacobian, euler_rad
from fusion.earth.wgs84 import earth_rate_n, offset_n_m
from fusion.filter import models
from fusion.filter.aids.gnss import range_rows
from fusion.filter.estimate import correct
from fusion.gnss.front_end import FrontEnd
from fusion.gnss.ranges import GROUP_COUNT
from fusion.gnss.signals import SATELLITE_COUNT
from fusion.inertial.motion import STRAPDOWN, Dynamics, advance, new_motion
from fusion.inertial.samples import COLUMNS
from fusion.inertial.strapdown import calibrated
from fusion.measurements import GnssEpoch
from fusion.profiles import resolve_profile
from fusion.settings import Settings
from fusion.state import layout
from fusion.warm_up import warm_up_run

ARM_B = (1.2, -0.4, -0.7)
READING_RADPS = (0.2, -0.3, 0.4)
DYNAMICS = Dynamics(0.0, 0.0, 0.0, 3.0, 10.0)
SIZE = layout.CORE + 10


def state(error, llh=(0.7, -1.2, 900.0)):
    x = np.zeros(SIZE)
    x[:6] = *llh, 50.0, -30.0, 4.0
    x[layout.ACCELERATION : layout.TIME_OFFSET] = 2.0, -3.0, 0.5
    x[layout.BARO_BIAS : layout.CORE] = 20.0, 0.003, 0.02, 0.03, -0.02
    motion = new_motion(x, Rotation.from_rotvec([0.3, -0.5, 1.1]).as_matrix())
    correct(motion.x, motion.mat_nb, error)
    bias, scale = (tuple(x[i : i + 3]) for i in (layout.GYRO_BIAS, layout.GYRO_SCALE))
    motion.rate_b[:] = calibrated(READING_RADPS, bias, scale)
    return motion


def numeric(predict, columns=SIZE):
    steps = np.full(SIZE, 1e-4)
    steps[: layout.VELOCITY] = 0.1
    return np.transpose(
        [(predict(step) - predict(-step)) / (2 * step.sum()) for step in np.diag(steps)[:columns]]
    )


def antenna(motion):
    """A time offset that was not foreseen leaves the estimate that much ahead of the epoch."""
    return models.antenna_state(motion, True, ARM_B, motion.x[layout.TIME_OFFSET])


def test_antenna():
    origin, _, jacobian = antenna(state(np.zeros(SIZE)))

    def predict(error):
        llh, vel_n, _ = antenna(state(error))
        return np.r_[offset_n_m(origin, llh), vel_n]

    assert_allclose(jacobian, numeric(predict, layout.MOTION), atol=1e-4)


def test_ranges_and_rates():
    settings, stream = warm_up_run(Settings())
    front_end = FrontEnd(settings, resolve_profile(settings))
    front_end.ephemerides.add(next(stream).records)
    epoch = next(each for each in stream if isinstance(each, GnssEpoch))
    ranges = front_end.ranges(epoch)
    slots, groups = np.zeros(SATELLITE_COUNT, np.int64), np.full(GROUP_COUNT, layout.CORE)
    slots[ranges["sat"]] = layout.CORE + 1 + np.arange(len(ranges))

    def rows(error):
        motion = state(error, (0.05, 0.1, 900.0))
        llh, vel_n, _ = antenna(motion)
        front_end.observe(ranges, llh, vel_n, epoch.t_receiver_ns)
        placed = True, ARM_B, motion.x[layout.TIME_OFFSET]
        return range_rows(ranges, motion, placed, (slots, groups), DYNAMICS)[:4]

    jacobian, _, _, kept = rows(np.zeros(SIZE))
    assert kept.all()
    expected = numeric(lambda error: -rows(error)[1])
    # What is left out is how the troposphere thins with height.
    assert_allclose(jacobian, expected, atol=1e-3, rtol=1e-3)
    assert_allclose(jacobian[len(ranges) :, :3], expected[len(ranges) :, :3], atol=2e-5)


def test_baro_altitude():
    def model(error):
        return models.baro_altitude(state(error), True, 300.0, -140.0)

    expected = numeric(lambda error: np.array([model(error)[0]]))
    assert_allclose(model(np.zeros(SIZE))[1], expected, atol=1e-5)


def test_sideslip():
    expected = numeric(lambda error: models.sideslip(state(error))[0])
    assert_allclose(models.sideslip(state(np.zeros(SIZE)))[1], expected, atol=1e-6)


def test_rest_rate():
    expected = numeric(lambda error: models.rest_rate(state(error), earth_rate_n(0.7))[0])
    assert_allclose(
        models.rest_rate(state(np.zeros(SIZE)), earth_rate_n(0.7))[1], expected, atol=1e-10
    )


def test_euler_angles():
    expected = numeric(lambda error: np.array(euler_rad(state(error).mat_nb)))
    analytic = euler_jacobian(state(np.zeros(SIZE)).mat_nb)
    assert_allclose(analytic, expected[:, layout.ATTITUDE : layout.NAVIGATION], atol=1e-7)


def test_error_growth_matches_a_minute_of_perturbed_strapdown():
    t_ns = np.arange(6001) * 10_000_000
    imu, phase = np.zeros((len(t_ns), COLUMNS)), t_ns[:, None] * 1e-9 * (0.3, 0.5, 0.2)
    imu[:, :3], imu[:, 3:6] = np.sin(phase) + np.array([4.0, 2.0, -8.5]), 0.05 * np.cos(phase)

    def fly(error):
        motion = state(error)
        advance(motion, STRAPDOWN, 0, 0, int(t_ns[-1]), t_ns, imu, DYNAMICS, 0.0)
        return motion

    nominal = fly(np.zeros(SIZE))

    def predict(error):
        end = fly(error)
        turn = Rotation.from_matrix(end.mat_nb @ nominal.mat_nb.T).as_rotvec()
        line_n = offset_n_m(tuple(nominal.x[:3]), tuple(end.x[:3]))
        return np.r_[line_n, end.x[3:6] - nominal.x[3:6], turn]

    expected = numeric(predict, layout.INERTIAL)
    for rows, floor in ((slice(0, 3), 0.0), (slice(3, 6), 1e-4), (slice(6, 9), 1e-7)):
        miss = np.linalg.norm(nominal.transition[rows, : layout.INERTIAL] - expected[rows], axis=0)
        assert (miss <= 0.01 * np.linalg.norm(expected[rows], axis=0) + floor).all()
