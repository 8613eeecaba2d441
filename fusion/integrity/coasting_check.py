"""The inertial consistency monitor: does GNSS move as the IMU feels?"""

import numpy as np

from fusion.earth.time import to_ns
from fusion.gnss.least_squares import velocity_correction
from fusion.numerics.arrays import Bools, Floats, Ints, Records
from fusion.numerics.compiled import kernel
from fusion.state.layout import ATTITUDE, MOTION, VELOCITY

_SPACING_NS = to_ns(10.0)
_COASTS = 3
_SIGMAS = 6.5
_LEAST_STEP_MPS = 0.5
_LEAST_SEPARATION = 0.3  # of the sigma of the filter that has GNSS


class CoastingCheck:
    """Copies of each filter go on without GNSS for up to 30 s, and it must stay near its own.

    So a fault of one source cannot pass for spoofing: the filter that is blind to it and its copies
    are both clean. A coast is ``[covariance | each estimate less the first | the first]``, with the
    all-in-view filter's covariance, and the bank makes its time updates.
    """

    def __init__(self) -> None:
        self.coasts = np.zeros((0, MOTION, MOTION + 2))
        self._started_ns = 0

    def arrange(self, parent: Ints) -> None:
        """Follow the bank to new filters, each of which continues this one."""
        columns = np.r_[:MOTION, MOTION + parent, -1]
        self.coasts = np.ascontiguousarray(self.coasts[:, :, columns])

    def fails(self, filters: Floats, likely: Bools, t_ns: int) -> bool:
        """Compare position and velocity. One of the ``likely`` filters that agrees explains it."""
        fails = not _any_agrees(filters, likely, self.coasts)
        if t_ns - self._started_ns >= _SPACING_NS and not fails:
            means = filters[:, :MOTION, -1].T
            copy = np.hstack([filters[0, :MOTION, :MOTION], means - means[:, :1], means[:, :1]])
            self.coasts = np.concatenate([self.coasts[1 - _COASTS :], copy[np.newaxis]])
            self._started_ns = t_ns
        return fails


class VelocityStep:
    """Two epochs in a row whose rates agree on a velocity that the IMU did not feel.

    With a noisy IMU the gates soon open to such a step, before any coast can contradict it.
    """

    def __init__(self) -> None:
        self._step_mps: Floats | None = None

    def persists(self, ranges: Records, corrected_mps: Floats) -> bool:
        """``corrected_mps`` is what the filter has taken in since the epoch before."""
        step_mps, self._step_mps = self._step_mps, None
        if step_mps is None:
            return False
        now_mps, cov = velocity_correction(ranges)
        now_mps = now_mps[:3] + corrected_mps
        is_known = np.trace(cov[:3, :3]) * _SIGMAS**2 < step_mps @ step_mps
        return bool(is_known and np.linalg.norm(now_mps - step_mps) < np.linalg.norm(now_mps))

    def suspect(self, ranges: Records, prior: Floats) -> None:
        """Take an epoch that no filter's gate has passed, and the filter that sees everything."""
        step_mps, cov = velocity_correction(ranges)
        variance = cov.diagonal()[:3] + prior.diagonal()[VELOCITY:ATTITUDE]
        apart_mps = step_mps[:3] - prior[VELOCITY:ATTITUDE, -1]
        if (apart_mps**2 > np.maximum(_SIGMAS**2 * variance, _LEAST_STEP_MPS**2)).any():
            self._step_mps = step_mps[:3]


@kernel
def _any_agrees(filters: Floats, likely: Bools, coasts: Floats) -> bool:
    for k in range(len(filters)):
        agrees = likely[k]
        for c in range(len(coasts)):
            for i in range(ATTITUDE):
                # Each has lost something that filter 0 has, and the two losses add.
                full = filters[0, i, i]
                variance = max(coasts[c, i, i] - full, _LEAST_SEPARATION**2 * full)
                variance += max(filters[k, i, i] - full, 0.0)
                apart = coasts[c, i, MOTION + k] + coasts[c, i, -1] - filters[k, i, -1]
                agrees &= not apart**2 > _SIGMAS**2 * variance
        if agrees:
            return True
    return False
