"""Faults of a whole constellation: when GPS's is monitored, and when none can be blamed."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fusion.earth.time import to_ns
from fusion.gnss.signals import System
from fusion.integrity.araim import Evaluator, Problem, Result
from fusion.numerics.arrays import Bools, Floats, Ints
from fusion.numerics.compiled import kernel
from fusion.operations import Budget, Operation

GPS, QZSS = int(System.GPS), int(System.QZSS)
WATCHED_PRIOR = 2e-7
"""GPS's own prior is too small to give its mode any weight in a level, but it can be spoofed."""
CHECKING_SATELLITES = 5
"""So many of other constellations give a position that can itself be tested."""

Levels = tuple[float, float] | Floats

_AFFORDABLE = 1.25  # of the level that leaves GPS unmonitored
_AGREED_RATIO, _BARELY_RATIO = 0.9, 0.7


@kernel
def count_families(constellation: Ints, kept: Bools) -> tuple[int, int]:
    """Count the satellites of GPS and QZSS, which one spoofer takes together; and the rest."""
    own = others = 0
    for row in range(len(kept)):
        if kept[row] and constellation[row] >= 0:
            is_own = constellation[row] == GPS or constellation[row] == QZSS
            own, others = own + is_own, others + (not is_own)
    return own, others


def less(budget: Budget, spent: float) -> Budget:
    """Give what is left of a budget once a fault of this probability goes unmonitored."""
    kept = 1.0 - spent / (budget.phmi_vertical + budget.phmi_horizontal)
    return budget._replace(
        phmi_vertical=kept * budget.phmi_vertical,
        phmi_horizontal=kept * budget.phmi_horizontal,
        p_thres=budget.p_thres - spent,
    )


def is_watchable(prior: float, budget: Budget) -> bool:
    """Tell whether GPS's own prior is so small that it would go unmonitored."""
    return 0.0 < prior < min(WATCHED_PRIOR, budget.p_thres)


def is_affordable(watched_m: Levels, plain_m: Levels) -> Any:
    """Compare HPL and VPL with and without GPS's mode, once it has taken them past a limit."""
    return (watched_m[0] < _AFFORDABLE * plain_m[0]) & (watched_m[1] < _AFFORDABLE * plain_m[1])


class GpsWatch:
    """An evaluator that monitors GPS where the others allow it; elsewhere ``prior`` is spent.

    It takes problems in which GPS has ``WATCHED_PRIOR``. Geometry alone decides, at no risk.
    """

    def __init__(self, evaluator: Evaluator, operation: Operation, prior: float) -> None:
        self._evaluator, self._operation = evaluator, operation
        self._unwatched = less(operation.budget, prior)

    def __call__(
        self, problem: Problem, residual_m: Floats, kept: Bools, budget: Budget, share: float
    ) -> Result:
        watched = None
        if count_families(problem.constellation, kept)[1] >= CHECKING_SATELLITES:
            watched = self._evaluator(problem, residual_m, kept, budget, share)
            limits = self._operation
            if watched.hpl_m < limits.hal_m and watched.vpl_m < limits.val_m:
                return watched
        priors = problem.constellation_prior.copy()
        priors[GPS] = 0.0
        plain = self._evaluator(
            Problem(*problem[:6], priors), residual_m, kept, self._unwatched, share
        )
        if watched is None:
            return plain
        if is_affordable((watched.hpl_m, watched.vpl_m), (plain.hpl_m, plain.vpl_m)):
            return watched
        return plain._replace(test_ratio=max(plain.test_ratio, watched.test_ratio))


def has_rival(
    problem: Problem, kept: Bools, left: Result, evaluate: Callable[[Bools], Result]
) -> bool:
    """Tell whether dropping another constellation, and keeping these dropped rows, does as well.

    One satellite is far likelier to fail, so it has a rival only if the rows ``left`` barely agree.
    Rows too few to be tested are a rival once most of them would have to go.
    """
    family = np.where(problem.constellation == QZSS, GPS, problem.constellation)
    fewest = 1 if left.test_ratio > _BARELY_RATIO else 2
    for each in set(family[kept].tolist()) - {-1}:
        own = (family != each) & (family >= 0)
        if (dropped := np.count_nonzero(own & ~kept)) < fewest:
            continue
        rival = evaluate(family != each)
        is_most = rival.solved and 2 * dropped > np.count_nonzero(own)
        if (rival.modes > 0 or is_most) and not rival.test_ratio > 1.0:
            return True
    return False


class Dispute:
    """Two constellations disagree. That stands until both have agreed again for ``readmit_s``."""

    def __init__(self, readmit_s: float) -> None:
        self._readmit_ns = to_ns(readmit_s)
        self._failed_ns: int | None = None
        self.since_ns = 0

    def __bool__(self) -> bool:
        return self._failed_ns is not None

    def close(self) -> None:
        self._failed_ns = None

    def open(self, t_ns: int) -> None:
        self.since_ns = self.since_ns if self else t_ns
        self._failed_ns = t_ns

    def is_settled_by(self, problem: Problem, kept: Bools, result: Result, t_ns: int) -> bool:
        """One that has fallen silent, or been excluded, has not agreed."""
        assert self._failed_ns is not None
        counts = np.bincount(problem.constellation[kept & (problem.constellation >= 0)])
        both = np.count_nonzero(counts >= CHECKING_SATELLITES - 1) > 1
        if not (both and result.solved and result.test_ratio <= _AGREED_RATIO):
            self._failed_ns = t_ns
        elif t_ns - self._failed_ns >= self._readmit_ns:
            self._failed_ns = None
        return self._failed_ns is None
