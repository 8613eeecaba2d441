"""The Rauch-Tung-Striebel smoother for a closed-loop filter whose states come and go.

Between two updates the errors change by some linear map and some noise. Only their covariance with
the errors after the first, ``cross``, is needed of that, and going backwards

    error_before = gain @ (correction + error_after) + rest,    gain = cross' inv(prior)
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from fusion.filter import updates
from fusion.filter.filter import Filter
from fusion.filter.propagation import propagate_cross
from fusion.numerics.arrays import Floats

_STEPS_PER_SEGMENT = 64
_RIDGE = 1e-12  # on the correlations: some states are exact functions of others


class Store(Protocol):
    """A list, or something like one that keeps its items out of memory."""

    def append(self, item: Any, /) -> None: ...

    def __len__(self) -> int: ...

    def __getitem__(self, index: int, /) -> Any: ...


class Link(NamedTuple):
    """An earlier error as ``gain @ later + offset``, plus a noise of covariance ``rest``."""

    gain: Floats
    offset: Floats
    rest: Floats

    def after(self, later: "Link") -> "Link":
        return Link(self.gain @ later.gain, *self.given(later.offset, later.rest))

    def given(self, error: Floats, cov: Floats) -> tuple[Floats, Floats]:
        return self.gain @ error + self.offset, self.gain @ cov @ self.gain.T + self.rest


class Smoother:
    """Steps are merged in segments, so that a mark stores only the states that it asks for."""

    def __init__(self, store: Store, filter: Filter) -> None:
        self._estimate, cov = filter.estimate, filter.estimate.cov
        filter.before.append(self._before)
        filter.after.append(self._after)
        self.cross = cov.copy()
        """Of the errors now with those of the last step."""
        self._store, self._first = store, len(store)
        self._stop = self._first
        self._last = cov.copy()
        self._steps: list[Link] = []
        self._marks: list[tuple[int, int, Any]] = []

    def _before(self, update: updates.Update) -> None:
        if isinstance(update, updates.Rows):
            self._step(self._estimate.cov)
        elif isinstance(update, updates.DropState):
            state = self._estimate.states(update.family)[update.key]
            self.cross = np.delete(self.cross, state, 0)

    def _after(self, update: updates.Update, effect: updates.Effect) -> None:
        estimate = self._estimate
        match update:
            case updates.Rows() if effect.error is not None:
                self._updated(effect.error, estimate.cov)
            case updates.TimeUpdate():
                transition = estimate.motion.transition
                propagate_cross(self.cross, transition, estimate.time_s, effect.dt_s)
            case updates.Restart(start, cov):
                self.cross[start : start + len(cov)] = 0.0
            case updates.Reset(mixing=mixing) if mixing is not None:
                self.cross[: len(mixing)] = mixing @ self.cross[: mixing.shape[1]]
            case updates.AddState():
                self.cross = np.pad(self.cross, ((0, 1), (0, 0)))

    def _step(self, cov: Floats) -> None:
        """Close what has happened since the last step."""
        if np.array_equal(self.cross, cov) and np.array_equal(self._last, cov):
            return
        gain = _gain(self.cross, cov)
        rest = self._last - gain @ self.cross if gain.any() else self._last
        self._steps.append(Link(gain, np.zeros(len(gain)), rest))
        self._last, self.cross = cov.copy(), cov.copy()

    def _updated(self, correction: Floats, cov: Floats) -> None:
        if not np.isfinite(correction).all():
            return
        if not self._steps or (self._marks and self._marks[-1][0] == len(self._steps)):
            self._steps.append(_identity(len(cov)))
        self._steps[-1].offset[:] += self._steps[-1].gain @ correction
        self._last, self.cross = cov.copy(), cov.copy()

    def mark(self, states: int, label: Any) -> None:
        """Ask for the smoothed errors of the first ``states`` as they are now."""
        self._step(self._estimate.cov)
        self._marks.append((len(self._steps), states, label))
        if len(self._steps) >= _STEPS_PER_SEGMENT:
            self.flush()

    def flush(self) -> None:
        """Store the steps so far. Call it before another smoother writes to the store."""
        link, wanted = _identity(len(self._last)), []
        for place in range(len(self._steps), -1, -1):
            while self._marks and self._marks[-1][0] == place:
                _, n, label = self._marks.pop()
                part = link.gain[:n], link.offset[:n], link.rest[:n, :n]
                wanted.append((label, Link(*(each.copy() for each in part))))
            if place:
                link = self._steps.pop().after(link)
        self._store.append((wanted, link))
        self._stop = len(self._store)

    def backward(self) -> Iterator[tuple[Any, Floats, Floats]]:
        """Give each flushed mark's label, smoothed error and covariance, the last mark first."""
        error, cov = np.zeros(len(self._last)), self._last
        for index in range(self._stop - 1, self._first - 1, -1):
            wanted, link = self._store[index]
            for label, own in wanted:
                yield label, *own.given(error, cov)
            error, cov = link.given(error, cov)


def _identity(size: int) -> Link:
    return Link(np.eye(size), np.zeros(size), np.zeros((size, size)))


def _gain(cross: Floats, prior: Floats) -> Floats:
    """It is zero, which cuts the chain, if the filter has broken down."""
    variance = prior.diagonal()
    scale = np.divide(1.0, np.sqrt(np.abs(variance)), np.zeros(len(prior)), where=variance > 0.0)
    correlation = prior * scale * scale[:, None]
    for ridge in (_RIDGE, 1e3 * _RIDGE, 1e6 * _RIDGE):
        np.fill_diagonal(correlation, 1.0 + ridge)
        try:
            return cho_solve(cho_factor(correlation), cross * scale[:, None]).T * scale
        except (LinAlgError, ValueError):
            continue
    return np.zeros(cross.shape[::-1])
