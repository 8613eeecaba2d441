"""The time update of the covariance, and of the states that only decay or wander."""

import math

import numpy as np

from fusion.numerics.arrays import Floats
from fusion.numerics.compiled import kernel
from fusion.state.layout import (
    ACCELERATION,
    ATTITUDE,
    CLOCK,
    DRIFT,
    MOTION,
    NAVIGATION,
    POSITION,
    VELOCITY,
)

_NOISE_STATES = (POSITION, VELOCITY, ACCELERATION, ATTITUDE)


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
    for _ in range(2):
        _apply_transition(cov, transition, decay, dt_s)
        for i in range(size):
            for j in range(i):
                cov[i, j], cov[j, i] = cov[j, i], cov[i, j]

    for a in range(4):
        for b in range(4):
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
    _apply_transition(cross, transition, _decays(time_s, dt_s), dt_s)


@kernel
def _decays(time_s: Floats, dt_s: float) -> Floats:
    decay = np.ones(len(time_s))
    for i in range(NAVIGATION, len(time_s)):
        decay[i] = math.exp(-dt_s / time_s[i])
    return decay


@kernel
def _apply_transition(cov: Floats, transition: Floats, decay: Floats, dt_s: float) -> None:
    """Set ``P = F P``."""
    size = cov.shape[1]
    top = np.zeros((NAVIGATION, size))
    for i in range(NAVIGATION):
        for k in range(MOTION):
            if transition[i, k] != 0.0:
                for j in range(size):
                    top[i, j] += transition[i, k] * cov[k, j]
    for j in range(size):
        cov[CLOCK, j] += dt_s * cov[DRIFT, j]
    for i in range(len(cov)):
        for j in range(size):
            cov[i, j] = top[i, j] if i < NAVIGATION else decay[i] * cov[i, j]


@kernel
def propagate_passive_states(x: Floats, time_s: Floats, dt_s: float) -> None:
    """Advance the states that the motion models leave alone."""
    x[CLOCK] += x[DRIFT] * dt_s
    for i in range(MOTION, len(x)):
        x[i] *= math.exp(-dt_s / time_s[i])
