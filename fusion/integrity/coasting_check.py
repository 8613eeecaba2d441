"""The inertial consistency monitor: does GNSS move as the IMU feels?"""

import numpy as np

from fusion.earth.time import to_ns
from fusion.integrity.bank import propagate
from fusion.numerics.arrays import Floats
from fusion.state.layout import ATTITUDE, MOTION

_SPACING_NS = to_ns(10.0)
_COASTS = 3
_SIGMAS = 6.5
_LEAST_SEPARATION = 0.3  # of the sigma of the filter that has GNSS


class CoastingCheck:
    """Copies of the all-in-view filter go on without GNSS for up to 30 s, and must stay near it."""

    def __init__(self) -> None:
        self._coasts = np.zeros((0, MOTION, MOTION + 1))
        self._started_ns = 0

    def propagate(self, transition: Floats, noise: Floats, shift: Floats) -> None:
        propagate(self._coasts, transition, noise, shift, np.ones(MOTION), np.zeros(MOTION))

    def fails(self, filters: Floats, t_ns: int) -> bool:
        """Compare position and velocity with the bank's. One filter that agrees explains it."""
        coasts, aided = self._coasts[np.newaxis], filters[:, np.newaxis]
        apart = coasts[..., :ATTITUDE, -1] - aided[..., :ATTITUDE, -1]
        coast_variance = coasts.diagonal(axis1=2, axis2=3)[..., :ATTITUDE]
        aided_variance = aided.diagonal(axis1=2, axis2=3)[..., :ATTITUDE]
        full_variance = aided_variance[:1]
        # Each has lost something that filter 0 has, and the two losses add.
        lost = np.maximum(coast_variance - full_variance, _LEAST_SEPARATION**2 * full_variance)
        variance = lost + np.maximum(aided_variance - full_variance, 0.0)
        if t_ns - self._started_ns >= _SPACING_NS:
            copy = np.column_stack([filters[0, :MOTION, :MOTION], filters[0, :MOTION, -1]])
            self._coasts = np.concatenate([self._coasts[1 - _COASTS :], copy[np.newaxis]])
            self._started_ns = t_ns
        return bool((apart**2 > _SIGMAS**2 * variance).any(axis=(1, 2)).all())
