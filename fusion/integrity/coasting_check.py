"""The inertial consistency monitor: does GNSS move as the IMU feels?"""

import numpy as np

from fusion.earth.time import to_ns
from fusion.numerics.arrays import Floats
from fusion.numerics.compiled import kernel
from fusion.state.layout import ATTITUDE, MOTION

_SPACING_NS = to_ns(10.0)
_COASTS = 3
_SIGMAS = 6.5
_LEAST_SEPARATION = 0.3  # of the sigma of the filter that has GNSS


class CoastingCheck:
    """Copies of the all-in-view filter go on without GNSS for up to 30 s, and must stay near it.

    The bank makes the time updates of ``coasts`` with its own.
    """

    def __init__(self) -> None:
        self.coasts = np.zeros((0, MOTION, MOTION + 1))
        self._started_ns = 0

    def fails(self, filters: Floats, t_ns: int) -> bool:
        """Compare position and velocity with the bank's. One filter that agrees explains it."""
        fails = not _any_agrees(filters, self.coasts)
        if t_ns - self._started_ns >= _SPACING_NS:
            copy = np.column_stack([filters[0, :MOTION, :MOTION], filters[0, :MOTION, -1]])
            self.coasts = np.concatenate([self.coasts[1 - _COASTS :], copy[np.newaxis]])
            self._started_ns = t_ns
        return fails


@kernel
def _any_agrees(filters: Floats, coasts: Floats) -> bool:
    for k in range(len(filters)):
        agrees = True
        for c in range(len(coasts)):
            for i in range(ATTITUDE):
                # Each has lost something that filter 0 has, and the two losses add.
                full = filters[0, i, i]
                variance = max(coasts[c, i, i] - full, _LEAST_SEPARATION**2 * full)
                variance += max(filters[k, i, i] - full, 0.0)
                agrees &= not (coasts[c, i, -1] - filters[k, i, -1]) ** 2 > _SIGMAS**2 * variance
        if agrees:
            return True
    return False
