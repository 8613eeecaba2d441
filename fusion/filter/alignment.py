"""Attitude from a window of GNSS velocities and IMU samples, at rest or in any motion.

The strapdown is run over the window, and its start state and the sensor errors are fitted to the
velocities by Gauss-Newton. Nothing assumes that the platform points where it goes: heading comes
from changes of acceleration alone, and the fit's covariance says when it is known.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from fusion.earth.rotations import turn_in_frame
from fusion.earth.time import to_ns
from fusion.earth.vectors import Vector
from fusion.earth.wgs84 import EARTH_RATE_RADPS, STANDARD_GRAVITY_MPS2, earth_rate_n, gravity_mps2
from fusion.filter.estimate import correct
from fusion.filter.models import antenna_state
from fusion.inertial.buffer import ImuBuffer
from fusion.inertial.grades import Grade
from fusion.inertial.motion import STRAPDOWN, Dynamics, Motion, advance, new_motion
from fusion.inertial.samples import ACCEL_DOUBT, COLUMNS, GYRO_DOUBT, summarise
from fusion.numerics.arrays import Floats, Ints
from fusion.numerics.compiled import kernel
from fusion.state import layout
from fusion.state.layout import ATTITUDE, INERTIAL, NAVIGATION, POSITION, VELOCITY, YAW

WINDOW_NS = to_ns(20.0)
YAW_SIGMA_RAD = math.radians(6.0)
"""Heading is accepted once it is known this well."""

_SPACING_NS, _BLOCK_NS = to_ns(0.19), to_ns(0.03)
_LEAST_POINTS = 4
_CORRELATION = 2.0  # the velocities come from a filter, so their errors are not independent
_WORST_MISFIT = 3.0  # mean squared residual, in sigmas
_UNFITTED_TILT = 1.0 / 630.0  # of g**2 psd t**3, once a parabola is fitted to the velocity
_RIVAL_MARGIN = 16.0  # in chi-square
_FITTED = slice(VELOCITY, INERTIAL)


@dataclass(frozen=True, slots=True)
class Attitude:
    """The state at the window's end. Unless ``headed``, only roll and pitch mean anything."""

    motion: Motion
    cov: Floats
    """(INERTIAL, INERTIAL)"""
    misfit: float
    headed: bool


@dataclass(frozen=True, slots=True)
class _Window:
    t_ns: Ints
    vel_n_mps: Floats
    sigma_mps: Floats
    imu_t_ns: Ints
    imu: Floats
    prior_x: Floats
    prior_sigma: Floats


@dataclass(frozen=True, slots=True)
class _Fit:
    start: Motion
    end: Motion
    cov: Floats
    cost: float


class Aligner:
    """Collects the antenna's velocities, and fits the attitude on request."""

    def __init__(self, imu: ImuBuffer, grade: Grade, arm_b: Vector, dynamics: Dynamics) -> None:
        self._imu, self._grade, self._arm_b, self._dynamics = imu, grade, arm_b, dynamics
        self._points: deque[tuple[int, Vector, float]] = deque()

    def add(self, t_ns: int, vel_n_mps: Vector, sigma_mps: float) -> None:
        points = self._points
        if not points or t_ns - points[-1][0] >= _SPACING_NS:
            points.append((t_ns, vel_n_mps, sigma_mps))
        while points[0][0] < max(t_ns - WINDOW_NS, int(self._imu.t_ns[0])) and len(points) > 1:
            points.popleft()

    def ends_at(self, t_ns: int) -> bool:
        return len(self._points) >= _LEAST_POINTS and self._points[-1][0] == t_ns

    def clear(self) -> None:
        self._points.clear()

    def solve(self, prior_x: Floats, prior_sigma: Floats) -> Attitude | None:
        """Fit, given the position and the sensor errors' priors in the filter's layout."""
        t_ns, vel_n_mps, sigma_mps = map(np.array, zip(*self._points, strict=True))
        span = slice(max(self._imu.index(t_ns[0]) - 1, 0), self._imu.index(t_ns[-1]) + 1)
        imu_t_ns, imu = _block_means(self._imu.t_ns[span], self._imu.samples[span])
        span_s, doubts = (t_ns[-1] - t_ns[0]) * 1e-9, imu[:, [ACCEL_DOUBT, GYRO_DOUBT]].mean(axis=0)
        wander_m2ps2 = (self._dynamics.velocity_psd + doubts[0]) * span_s / 4.0
        wander_m2ps2 += STANDARD_GRAVITY_MPS2**2 * doubts[1] * span_s**3 * _UNFITTED_TILT
        sigma_mps = _CORRELATION * np.sqrt(sigma_mps**2 + wander_m2ps2)
        prior_sigma = prior_sigma[:INERTIAL].copy()
        prior_sigma[VELOCITY:NAVIGATION] = 100.0, 100.0, 100.0, 1.0, 1.0, 1.0
        window = _Window(
            t_ns, vel_n_mps, sigma_mps, imu_t_ns, imu, prior_x[: layout.MOTION], prior_sigma
        )

        best = self._fit(window, self._first_guess(window))
        if best is None:
            return None
        misfit = _CORRELATION**2 * best.cost / (3 * len(t_ns) - 6)
        cov = best.cov * max(1.0, misfit)
        cov[ATTITUDE:NAVIGATION, ATTITUDE:NAVIGATION] += doubts[1] * span_s / 3.0 * np.eye(3)
        headed = (
            misfit < _WORST_MISFIT
            and cov[YAW, YAW] < YAW_SIGMA_RAD**2
            and not self._has_rival(window, best)
        )
        return Attitude(best.end, cov, misfit, headed)

    def _run(self, window: _Window, start: Motion) -> tuple[Motion, Floats, Floats]:
        motion = new_motion(start.x.copy(), start.mat_nb.copy())
        vel_n_mps, jacobian = _fly(
            motion, window.t_ns, window.imu_t_ns, window.imu, self._arm_b, self._dynamics
        )
        return motion, vel_n_mps, jacobian

    def _first_guess(self, window: _Window) -> Motion:
        """Match the integrated specific force to the change in velocity (Wahba 1965)."""
        start = new_motion(window.prior_x.copy(), np.eye(3))
        start.x[VELOCITY:ATTITUDE] = 0.0
        gravity = gravity_mps2(start.x[POSITION], start.x[POSITION + 2])
        fall_mps = np.outer((window.t_ns - window.t_ns[0]) * 1e-9, (0.0, 0.0, gravity))
        stride = max(len(window.t_ns) // 10, 1)
        kicks_b = np.diff((self._run(window, start)[1] - fall_mps)[::stride], axis=0)
        kicks_n = np.diff((window.vel_n_mps - fall_mps)[::stride], axis=0)
        start.mat_nb[:] = _best_rotation(np.nan_to_num(kicks_n.T @ kicks_b))
        start.x[VELOCITY:ATTITUDE] = window.vel_n_mps[0]
        return start

    def _fit(self, window: _Window, start: Motion) -> _Fit | None:
        weight = np.repeat(1.0 / window.sigma_mps, 3)
        prior_weight = 1.0 / window.prior_sigma[_FITTED]
        error = np.zeros(INERTIAL)
        for _ in range(8):
            correct(start.x, start.mat_nb, error)
            end, vel_n_mps, jacobian = self._run(window, start)
            design = jacobian[:, _FITTED] * weight[:, None] / prior_weight
            residual = (window.vel_n_mps - vel_n_mps).ravel() * weight
            pull = (window.prior_x - start.x)[_FITTED] * prior_weight
            pull[: NAVIGATION - VELOCITY] = 0.0
            if not (np.isfinite(design).all() and np.isfinite(residual).all()):
                return None
            information = design.T @ design + np.eye(len(pull))
            gradient = design.T @ residual + pull
            step = np.linalg.solve(information, gradient)
            error[_FITTED] = step / prior_weight
            if step @ gradient < 0.05:
                break
        carry = np.eye(INERTIAL)
        carry[:NAVIGATION] = end.transition[:, :INERTIAL]
        carry = carry[:, _FITTED] / prior_weight
        cov = carry @ np.linalg.solve(information, carry.T)
        return _Fit(start, end, cov, float(residual @ residual + pull @ pull))

    def _has_rival(self, window: _Window, best: _Fit) -> bool:
        """A covariance describes one valley. Look for another that fits nearly as well."""
        for turn_rad in (0.5 * math.pi, math.pi, -0.5 * math.pi):
            start = new_motion(best.start.x.copy(), best.start.mat_nb.copy())
            start.x[layout.GYRO_BIAS : INERTIAL] = window.prior_x[layout.GYRO_BIAS : INERTIAL]
            turn_in_frame(start.mat_nb, (0.0, 0.0, turn_rad))
            rival = self._fit(window, start)
            if rival is not None and rival.cost < best.cost + _RIVAL_MARGIN:
                cosine = 0.5 * (np.trace(rival.end.mat_nb @ best.end.mat_nb.T) - 1.0)
                if cosine < math.cos(2.0 * YAW_SIGMA_RAD):
                    return True
        return False

    def gyrocompass(self, level: Attitude, start_ns: int, end_ns: int) -> Attitude | None:
        """Find north from the Earth's rate over a span at rest, if the gyros are good enough."""
        lat_rad, grade = float(level.motion.x[POSITION]), self._grade
        north_radps = EARTH_RATE_RADPS * math.cos(lat_rad)
        if grade.gyro_bias_radps > YAW_SIGMA_RAD * north_radps:
            return None
        parts = np.linspace(0, end_ns - start_ns, 6).astype(np.int64) + start_ns
        rates = np.array(
            [summarise(*self._imu.window(*parts[k : k + 2])).gyro_radps for k in range(5)]
        )
        # The scatter of the parts shows rocking, which the data sheet does not.
        white = grade.gyro_noise_rad_per_sqrt_s**2 / ((end_ns - start_ns) * 1e-9)
        noise = max(white, float(rates.var(axis=0, ddof=1).max()) / len(rates))
        sigma_rad = 2.0 * math.sqrt(grade.gyro_bias_radps**2 + noise) / north_radps
        rate_n = level.motion.mat_nb @ rates.mean(axis=0)
        size_error = abs(math.hypot(rate_n[0], rate_n[1]) - earth_rate_n(lat_rad)[0]) / north_radps
        if sigma_rad > YAW_SIGMA_RAD or size_error > 0.02 + 2.0 * sigma_rad:
            return None
        turn = np.eye(3)
        turn_in_frame(turn, (0.0, 0.0, -math.atan2(rate_n[1], rate_n[0])))
        level.motion.mat_nb[:] = turn @ level.motion.mat_nb
        mixing = np.eye(INERTIAL)
        mixing[ATTITUDE:NAVIGATION, ATTITUDE:NAVIGATION] = turn * (1.0, 1.0, 0.0)
        cov = mixing @ level.cov @ mixing.T
        cov[YAW, YAW] = sigma_rad**2 + (math.tan(lat_rad) ** 2) * cov[ATTITUDE + 1, ATTITUDE + 1]
        return Attitude(level.motion, cov, level.misfit, True)


def _best_rotation(correlation: Floats) -> Floats:
    left, _, right = np.linalg.svd(correlation)
    return (left * (1.0, 1.0, np.linalg.det(left @ right))) @ right


@kernel
def _block_means(t_ns: Ints, samples: Floats) -> tuple[Ints, Floats]:
    """Thin the samples to some 30 Hz, keeping their span."""
    size = max(int(_BLOCK_NS * (len(t_ns) - 1) // (t_ns[-1] - t_ns[0])), 1)
    blocks = max(len(t_ns) - 2, 0) // size
    out_ns, out = np.zeros(blocks + 2, np.int64), np.zeros((blocks + 2, COLUMNS))
    for block in range(blocks + 2):
        first = 0 if block == 0 else len(t_ns) - 1 if block > blocks else 1 + (block - 1) * size
        count = size if 0 < block <= blocks else 1
        for k in range(first, first + count):
            out_ns[block] += t_ns[k] - t_ns[first]
            for column in range(COLUMNS):
                out[block, column] += samples[k, column] / count
        out_ns[block] = t_ns[first] + out_ns[block] // count
    return out_ns, out


@kernel
def _fly(
    motion: Motion, t_ns: Ints, imu_t_ns: Ints, imu: Floats, arm_b: Vector, dynamics: Dynamics
) -> tuple[Floats, Floats]:
    """Give the antenna's velocity at each time, and its derivative by the errors at the first."""
    vel_n_mps, jacobian = np.empty((len(t_ns), 3)), np.zeros((3 * len(t_ns), INERTIAL))
    now_ns = t_ns[0]
    for i in range(len(t_ns)):
        until_ns = max(t_ns[i], now_ns + 1)  # even the first point needs the angular rate
        advance(motion, STRAPDOWN, t_ns[0], now_ns, until_ns, imu_t_ns, imu, dynamics, 0.0)
        now_ns = until_ns
        _, antenna_vel_n, by_now = antenna_state(motion, True, arm_b, 0.0)
        for axis in range(3):
            vel_n_mps[i, axis] = antenna_vel_n[axis]
            for j in range(INERTIAL):
                total = by_now[3 + axis, j] if j >= NAVIGATION else 0.0
                for k in range(VELOCITY, NAVIGATION):
                    total += by_now[3 + axis, k] * motion.transition[k, j]
                jacobian[3 * i + axis, j] = total
    return vel_n_mps, jacobian
