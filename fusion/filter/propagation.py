"""The time update of the covariance, and of the states that only decay or wander."""

import math

import numpy as np

from fusion.numerics.arrays import Floats
from fusion.numerics.compiled import kernel
from fusion.numerics.kalman import add_row
from fusion.state import layout
from fusion.state.layout import CLOCK, DRIFT, MOTION, NAVIGATION

_NOISE_STATES = (
    layout.POSITION,
    layout.VELOCITY,
    layout.ACCELERATION,
    layout.ATTITUDE,
    layout.ACCEL_BIAS,
)


@kernel
def propagate_covariance(
    cov: Floats, transition: Floats, noise: Floats, time_s: Floats, psd: Floats, dt_s: float
) -> None:
    """Set ``P = F P F' + Q`` over ``dt_s``.

    ``transition`` and ``noise`` come from a motion model. Every later state is a Gauss-Markov
    process with correlation time ``time_s`` (inf for a random walk) and driving density ``psd``.
    """
    size = len(cov)
    decay = _decays(time_s, dt_s)
    for j in range(size):
        cov[CLOCK, j] += dt_s * cov[DRIFT, j]
    for i in range(size):
        cov[i, CLOCK] += dt_s * cov[i, DRIFT]
    transform(cov, transition, decay, np.empty((NAVIGATION, size)))
    for a in range(len(noise)):
        for b in range(len(noise)):
            for axis in range(3):
                cov[_NOISE_STATES[a] + axis, _NOISE_STATES[b] + axis] += noise[a, b]
    for i in range(NAVIGATION, size):
        walk = math.isinf(time_s[i])
        cov[i, i] += psd[i] * (dt_s if walk else 0.5 * time_s[i] * (1.0 - decay[i] ** 2))
    cov[CLOCK, CLOCK] += psd[DRIFT] * dt_s**3 / 3.0
    cov[CLOCK, DRIFT] += psd[DRIFT] * dt_s**2 / 2.0
    cov[DRIFT, CLOCK] = cov[CLOCK, DRIFT]


@kernel
def propagate_cross(cross: Floats, transition: Floats, time_s: Floats, dt_s: float) -> None:
    """Advance the covariance of the errors with anything earlier."""
    top, decay = np.empty((NAVIGATION, cross.shape[1])), _decays(time_s, dt_s)
    _navigation_rows(cross, transition, top)
    add_row(cross, CLOCK, cross, DRIFT, dt_s)
    for i in range(len(cross)):
        for j in range(cross.shape[1]):
            cross[i, j] = top[i, j] if i < NAVIGATION else decay[i] * cross[i, j]


@kernel
def _decays(time_s: Floats, dt_s: float) -> Floats:
    decay = np.ones(len(time_s))
    for i in range(NAVIGATION, len(time_s)):
        if time_s[i] < math.inf:
            decay[i] = math.exp(-dt_s / time_s[i])
    return decay


@kernel
def _navigation_rows(matrix: Floats, transition: Floats, top: Floats) -> None:
    for i in range(NAVIGATION):
        for j in range(top.shape[1]):
            top[i, j] = 0.0
        for m in range(MOTION):
            add_row(top, i, matrix, m, transition[i, m])


@kernel
def transform(matrix: Floats, transition: Floats, decay: Floats, top: Floats) -> None:
    """Make ``[P | rest]`` into ``F [P F' | rest]``; F is diagonal below the navigation states.

    ``top`` is room for the first rows of ``F @ matrix``.
    """
    states, columns = matrix.shape
    _navigation_rows(matrix, transition, top)
    for i in range(NAVIGATION, states):
        factor = decay[i]
        for j in range(states):
            matrix[i, j] *= factor * decay[j]
        for j in range(columns - states):
            matrix[i, states + j] *= factor
    for i in range(NAVIGATION):
        for j in range(i + 1):
            total = 0.0
            for m in range(MOTION):
                total += top[i, m] * transition[j, m]
            matrix[i, j] = matrix[j, i] = total
        for j in range(NAVIGATION, states):
            matrix[i, j] = matrix[j, i] = top[i, j] * decay[j]
        for j in range(states, columns):
            matrix[i, j] = top[i, j]


@kernel
def propagate_passive_states(x: Floats, time_s: Floats, dt_s: float) -> None:
    """Advance the states that the motion models leave alone."""
    x[CLOCK] += x[DRIFT] * dt_s
    for i in range(MOTION, len(x)):
        x[i] *= math.exp(-dt_s / time_s[i])
