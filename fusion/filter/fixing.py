"""Chooses double differences of ambiguities, and fixes as many of them as pass validation."""

import math
from dataclasses import dataclass

import numpy as np

from fusion.filter.estimate import Estimate
from fusion.numerics.arrays import Floats, Ints, Records
from fusion.numerics.compiled import inlined, kernel
from fusion.numerics.integers import Basis, Candidates, decorrelated, nearest_integers
from fusion.state.layout import MOTION

_FAILURE_RATES = 1e-2, 1e-4, 1e-7  # of the search alone, before the margin is asked for
_LEAST_MARGIN = 20.0  # of the second misfit over the best: odds of 22,000 to 1
_FEWEST_SATELLITES, _ATTEMPTS, _KEPT_SHARE = 4, 3, 0.75
_LASTING_SHARE = 0.5  # of a carrier's variance: an ambiguity soaks up what lasts for a while
_PRECISE_M = 0.1  # one sigma; integers that leave the antenna worse than this are no fix


@dataclass(frozen=True, slots=True)
class Fixed:
    """``cycles_per_m @ x[states] = integers``, but for multipath. No level assumes it."""

    states: Ints
    cycles_per_m: Floats
    integers: Floats
    multipath: Floats
    """Its covariance, in cycles."""
    ratio: float
    """Of the second candidate's misfit to the best's."""

    def condition(self, estimate: Estimate) -> tuple[Floats, Floats]:
        """Give the correction of the motion states that follows, and their covariance."""
        cross = self.cycles_per_m @ estimate.cov[self.states]
        spread = cross[:, self.states] @ self.cycles_per_m.T + self.multipath
        gain = np.linalg.solve(spread, cross[:, :MOTION]).T
        error = gain @ (self.integers - self.cycles_per_m @ estimate.x[self.states])
        return error, estimate.cov[:MOTION, :MOTION] - gain @ cross[:, :MOTION]


def fix_ambiguities(
    estimate: Estimate, rows: Records, states: Ints, antenna_jacobian: Floats
) -> Fixed | None:
    """Fix the surest combinations of these carriers' ambiguities (Teunissen and others 1999).

    One bad carrier spoils many of them, so the least certain are then left out.
    """
    reference, doubt = _pair(rows, states, estimate.cov)
    order = np.argsort(doubt, kind="stable")[: np.count_nonzero(doubt < math.inf)]
    multipath_m2 = np.diag(_LASTING_SHARE * rows["white_m2"])
    cov_m2, each = estimate.cov[states][:, states] + multipath_m2, np.eye(len(rows))
    for _ in range(_ATTEMPTS):
        if len(set(rows["sat"][order].tolist())) < _FEWEST_SATELLITES:
            break
        pairs = (each[order] - each[reference[order]]) / rows["wavelength_m"][order, None]
        basis = decorrelated(pairs @ estimate.x[states], pairs @ cov_m2 @ pairs.T)
        if found := _surest(basis):
            cycles_per_m = basis.combinations[: len(found.integers)] @ pairs
            ratio = found.second_misfit / max(found.best_misfit, 1e-9)
            multipath = cycles_per_m @ multipath_m2 @ cycles_per_m.T
            fixed = Fixed(states, cycles_per_m, found.integers, multipath, ratio)
            left = antenna_jacobian[:3] @ fixed.condition(estimate)[1] @ antenna_jacobian[:3].T
            if np.trace(left) < _PRECISE_M**2:
                return fixed
        order = order[: int(_KEPT_SHARE * len(order))]
    return None


def _surest(basis: Basis) -> Candidates | None:
    counts = basis.failure_rate.searchsorted(_FAILURE_RATES).tolist()
    for count in dict.fromkeys(counts):
        if count >= _FEWEST_SATELLITES:
            found = nearest_integers(basis.lower, basis.variance, basis.values[:count])
            if _is_valid(found):
                return found
    return None


def _is_valid(found: Candidates) -> bool:
    """The data must fit the model, and tell the two apart."""
    count = len(found.integers)
    scale = max(found.best_misfit / count, 1.0)
    return (
        found.best_misfit < count + 6.0 * math.sqrt(2.0 * count)
        and found.second_misfit - found.best_misfit > _LEAST_MARGIN * scale
    )


@kernel
def _pair(rows: Records, states: Ints, cov: Floats) -> tuple[Ints, Floats]:
    """Pair each ambiguity with the best of its clock; give the doubt, infinite for no pair."""
    count = len(rows)
    reference, doubt, distance = np.zeros(count, np.int64), np.empty(count), np.zeros(count)
    for i in range(count):
        for k in range(count):
            if rows[k]["clock"] == rows[i]["clock"]:
                distance[i] += math.sqrt(max(_apart_m2(cov, states[i], states[k]), 0.0))
        distance[i] *= rows[i]["white_m2"] ** 0.25
    for i in range(count):
        best = -1
        for k in range(count):
            if rows[k]["clock"] == rows[i]["clock"] and (best < 0 or distance[k] < distance[best]):
                best = k
        reference[i] = best
        doubt[i] = _apart_m2(cov, states[i], states[best]) * rows[i]["white_m2"]
        if best == i or rows[i]["wavelength_m"] == 0.0:
            doubt[i] = math.inf
    return reference, doubt


@inlined
def _apart_m2(cov: Floats, a: int, b: int) -> float:
    return cov[a, a] - 2.0 * cov[a, b] + cov[b, b]
