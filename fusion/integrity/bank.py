"""A bank of Kalman filters that share the main filter's trajectory, each blind to some sources.

A source is a satellite or the barometer. Each filter's states are the errors of the main estimate's
motion states, a clock that is free at every epoch, the vertical ionosphere delay, and two
Gauss-Markov errors for each source: a slow one, then multipath.

A filter is one matrix ``[covariance | pull | estimate]``, where
``pull`` is what a metre of constant bias on each source has done to the estimate. One rank-one
update serves all three.
"""

import math
from typing import NamedTuple

import numpy as np

from fusion.earth.vectors import Vector
from fusion.filter.propagation import transform
from fusion.integrity.condense import condense
from fusion.integrity.levels import Subsets, normal_tail_inverse
from fusion.numerics.arrays import Bools, Floats, Ints
from fusion.numerics.compiled import inlined, kernel
from fusion.numerics.kalman import add_row
from fusion.numerics.statistics import median
from fusion.numerics.steps import Steps
from fusion.state.layout import ATTITUDE, MOTION, NAVIGATION, POSITION, TIME_OFFSET, VELOCITY

FREE_CLOCK, VERTICAL_DELAY, SHARED = MOTION, MOTION + 1, MOTION + 2
NO_CLOCK = -1

# Filters gate on their own, so two may differ even where their variances do not.
_LEAST_SEPARATION = 0.15  # of the all-in-view sigma
_ELEMENTS_PER_STEP = 50_000
_MISFIT_KEPT, _USUAL_SQUARE = 0.97, 0.3  # the model overbounds, so that is under 1
_BOUNDED = 6  # axes of velocity and attitude
_BLOCK = 8  # rank-one updates that share one pass over a filter


class Batch(NamedTuple):
    """One epoch's measurements, with the rows of each clock next to each other."""

    jacobian: Floats
    """(rows, SHARED)"""
    value: Floats
    variance: Floats
    source: Ints
    is_range: Bools
    """Whether the source's own error and its bias are in the row; they are not in a rate."""
    clock: Ints


class Owed(NamedTuple):
    """Rank-one updates that a filter has yet to subtract: ``weight * outer(spread, spread)``."""

    spread: Floats
    """(_BLOCK, columns)"""
    weight: Floats
    """Zero for a free place."""


@kernel
def slow_state(source: int) -> int:
    return SHARED + 2 * source


class Bank:
    """``filters`` has shape (filters, states, states + sources + 1); filter 0 sees everything."""

    def __init__(self, mean: Floats, variance: Floats) -> None:
        self.filters = np.zeros((1, SHARED, SHARED + 1))
        self.blind = np.zeros((1, 0), np.bool_)
        self._has_seen = np.zeros((1, 0), np.bool_)
        self.rejected = np.zeros(1, np.int64)
        """How many rows of the latest update failed each filter's gate."""
        self.misfit = np.zeros(1)
        """Each filter's squared standardised innovations, beyond the usual, of some 30 updates."""
        self.filters[0] = self._fresh(mean, variance)

    def add_source(self) -> None:
        """Its error states start at zero variance; see ``disturb``."""
        states = self.filters.shape[1]
        grown = np.pad(self.filters, ((0, 0), (0, 2), (0, 0)))
        grown = np.insert(grown, [states, states, grown.shape[2] - 1], 0.0, axis=2)
        self.filters = np.ascontiguousarray(grown)
        self.blind = np.pad(self.blind, ((0, 0), (0, 1)))
        self._has_seen = np.pad(self._has_seen, ((0, 0), (0, 1)))

    def remove_source(self, source: int) -> None:
        own, pull = [slow_state(source), slow_state(source) + 1], self.filters.shape[1] + source
        shrunk = np.delete(np.delete(self.filters, own, 1), [*own, pull], 2)
        self.filters = np.ascontiguousarray(shrunk)
        self.blind = np.ascontiguousarray(np.delete(self.blind, source, 1))
        self._has_seen = np.delete(self._has_seen, source, 1)

    def arrange(self, blind: Bools, mean: Floats, variance: Floats) -> Ints:
        """Give the bank one filter for each row of ``blind``, shape (filters, sources).

        Each continues the best-informed filter that has never seen what it must not. Where there
        is none, it starts with no history, from ``mean`` and ``variance``. Gives each one's parent.
        """
        clean = ~(blind @ self._has_seen.T)
        parent = np.where(clean, self._has_seen.sum(axis=1), -1).argmax(axis=1)
        self.filters, self._has_seen = self.filters[parent], self._has_seen[parent]
        self.misfit, self.rejected = self.misfit[parent], self.rejected[parent]
        orphans = ~clean.any(axis=1)
        self.filters[orphans], self._has_seen[orphans] = self._fresh(mean, variance), False
        self.blind = np.ascontiguousarray(blind)
        return parent

    def update(self, batch: Batch, gate_sigma: float) -> Steps:
        self.misfit *= _MISFIT_KEPT
        count = max(_ELEMENTS_PER_STEP // self.filters[0].size, 1)
        for first in range(0, len(self.filters), count):
            some = slice(first, first + count)
            seeing, fits = (
                (self.blind[some], self._has_seen[some]),
                (self.rejected[some], self.misfit[some]),
            )
            _update_all(self.filters[some], *seeing, batch, gate_sigma, *fits)
            yield

    def _fresh(self, mean: Floats, variance: Floats) -> Floats:
        fresh = np.zeros(self.filters.shape[1:])
        fresh[np.diag_indices(len(fresh))] = variance
        fresh[:MOTION, -1] = mean
        return fresh


@kernel
def new_batch(size: int) -> Batch:
    clock, source = np.zeros(size, np.int64), np.zeros(size, np.int64)
    jacobian, is_range = np.zeros((size, SHARED)), np.zeros(size, np.bool_)
    return Batch(jacobian, np.zeros(size), np.zeros(size), source, is_range, clock)


@kernel
def disturb(filters: Floats, variance: Floats) -> None:
    """Allow for an independent step in each state; a negative variance starts it afresh."""
    for k in range(len(filters)):
        for state in range(len(variance)):
            if variance[state] < 0.0:
                for j in range(filters.shape[2]):
                    filters[k, state, j] = 0.0
                for i in range(len(variance)):
                    filters[k, i, state] = 0.0
            filters[k, state, state] += abs(variance[state])


@kernel
def propagate(
    filters: Floats, transition: Floats, noise: Floats, shift: Floats, decay: Floats, fresh: Floats
) -> None:
    """Make the time update of every filter.

    ``transition``, shape (NAVIGATION, MOTION), and ``noise``, (MOTION, MOTION), are the motion's;
    ``shift`` is what the main filter has corrected meanwhile. Each later state is scaled by
    ``decay`` and gains the variance ``fresh``.
    """
    states, columns = filters.shape[1:]
    top = np.empty((NAVIGATION, columns))
    for k in range(len(filters)):
        matrix = filters[k]
        transform(matrix, transition, decay, top)
        for i in range(states):
            matrix[i, i] += fresh[i]
        for i in range(MOTION):
            matrix[i, columns - 1] -= shift[i]
            for j in range(MOTION):
                matrix[i, j] += noise[i, j]


@inlined
def _foresee(matrix: Floats, batch: Batch, row: int) -> tuple[float, float]:
    """Give a row's innovation and its variance, leaving the clock out."""
    own, h = slow_state(batch.source[row]), batch.jacobian[row]
    innovation, variance = batch.value[row], batch.variance[row]
    if batch.is_range[row]:
        innovation -= matrix[own, -1] + matrix[own + 1, -1]
        variance += matrix[own, own] + 2.0 * matrix[own, own + 1] + matrix[own + 1, own + 1]
    for i in range(SHARED):
        if h[i] != 0.0:
            innovation -= h[i] * matrix[i, -1]
            total = 2.0 * (matrix[i, own] + matrix[i, own + 1]) * batch.is_range[row]
            for j in range(SHARED):
                total += h[j] * matrix[i, j]
            variance += h[i] * total
    return innovation, variance


@kernel
def _update_all(
    filters: Floats,
    blind: Bools,
    has_seen: Bools,
    batch: Batch,
    gate_sigma: float,
    rejected: Ints,
    misfit: Floats,
) -> None:
    """Fuse each clock's rows in turn, and note how well they fit."""
    rows, rates = len(batch.value), new_batch(SHARED)  # room for ``condense``
    owed = Owed(np.zeros((_BLOCK, filters.shape[2])), np.zeros(_BLOCK))
    kept, everything = np.empty(rows, np.bool_), np.empty(SHARED, np.bool_)
    squares = np.empty(rows)
    for row in range(SHARED):
        everything[row], rates.variance[row], rates.clock[row] = True, 1.0, NO_CLOCK
    for k in range(len(filters)):
        for source in batch.source:
            has_seen[k, source] |= not blind[k, source]
        first = 0
        while first < rows:
            stop = _gate(filters[k], blind[k], batch, first, gate_sigma, kept, squares)
            if batch.is_range[first] or batch.clock[first] == NO_CLOCK:
                _fuse(filters[k], batch, first, stop, kept, owed)
            else:
                rank = condense(
                    batch.jacobian, batch.value, batch.variance, kept, first, stop,
                    rates.jacobian, rates.value,
                )  # fmt: skip
                _fuse(filters[k], rates, 0, rank, everything, owed)
            first = stop
        rejected[k] = 0
        for row in range(rows):
            if not blind[k, batch.source[row]]:
                rejected[k] += not kept[row]
                misfit[k] += (squares[row] if kept[row] else gate_sigma**2) - _USUAL_SQUARE


@kernel
def _gate(
    matrix: Floats,
    blind: Bools,
    batch: Batch,
    first: int,
    gate_sigma: float,
    kept: Bools,
    squares: Floats,
) -> int:
    """Mark the rows of one clock that pass, and give their end. Only what it may see counts."""
    rows, stop = len(kept), first
    innovation, variance, scratch = np.empty(rows), np.empty(rows), np.empty(rows)
    while stop < rows and batch.clock[stop] == batch.clock[first]:
        innovation[stop] = variance[stop] = math.nan
        if not blind[batch.source[stop]]:
            innovation[stop], variance[stop] = _foresee(matrix, batch, stop)
        stop += 1
    clock = clock_variance = 0.0
    if batch.clock[first] != NO_CLOCK:
        clock = _median_of(innovation, first, stop, scratch)
        clock_variance = _median_of(variance, first, stop, scratch)
    for row in range(first, stop):
        squares[row] = (innovation[row] - clock) ** 2 / (variance[row] + clock_variance)
        kept[row] = squares[row] < gate_sigma**2
    return stop


@kernel
def _fuse(matrix: Floats, batch: Batch, first: int, stop: int, kept: Bools, owed: Owed) -> None:
    clock_is_free, place = batch.clock[first] != NO_CLOCK, 0
    for row in range(first, stop):
        if kept[row]:
            variance = _spread(matrix, batch, row, clock_is_free, owed, place)
            if clock_is_free:
                _define_clock(matrix, owed.spread[place], variance)
            else:
                owed.weight[place], place = 1.0 / variance, place + 1
            clock_is_free = False
        if place == _BLOCK or (place and row == stop - 1):
            _settle(matrix, owed)
            place = 0


@kernel
def _median_of(values: Floats, first: int, stop: int, scratch: Floats) -> float:
    for row in range(first, stop):
        scratch[row] = values[row]
    return median(scratch[first:stop])


@inlined
def _spread(
    matrix: Floats, batch: Batch, row: int, sets_clock: bool, owed: Owed, place: int
) -> float:
    """Put ``h [P | pull | estimate]``, less the row's own bias and value, at ``place``.

    Give the innovation's variance.
    """
    source, spread = batch.source[row], owed.spread
    has_clock = 1.0 * (batch.clock[row] != NO_CLOCK and not sets_clock)
    is_range, own = 1.0 * batch.is_range[row], slow_state(source)
    for j in range(spread.shape[1]):
        own_error = matrix[own, j] + matrix[own + 1, j]
        spread[place, j] = has_clock * matrix[FREE_CLOCK, j] + is_range * own_error
    for i in range(SHARED):
        add_row(spread, place, matrix, i, batch.jacobian[row, i])
    variance = batch.variance[row]
    for m in range(place + 1):
        seen = has_clock * spread[m, FREE_CLOCK] + is_range * (spread[m, own] + spread[m, own + 1])
        for i in range(SHARED):
            seen += batch.jacobian[row, i] * spread[m, i]
        if m < place:
            add_row(spread, place, spread, m, -seen * owed.weight[m])
        else:
            variance += seen
    spread[place, len(matrix) + source] -= is_range
    spread[place, -1] -= batch.value[row]
    return variance


@kernel
def _define_clock(matrix: Floats, spread: Floats, variance: float) -> None:
    """A clock's first row only defines it: any prior on it would be false information."""
    for j in range(len(spread)):
        matrix[FREE_CLOCK, j] = -spread[j]
    for i in range(len(matrix)):
        matrix[i, FREE_CLOCK] = -spread[i]
    matrix[FREE_CLOCK, FREE_CLOCK] = variance


@kernel
def _settle(matrix: Floats, owed: Owed) -> None:
    """Subtract what is owed. Scaling by the roots keeps the covariance exactly symmetric."""
    u = owed.spread
    for m in range(_BLOCK):
        root = math.sqrt(owed.weight[m])
        for j in range(u.shape[1]):
            u[m, j] = root * u[m, j] if root != 0.0 else 0.0
        owed.weight[m] = 0.0
    for i in range(len(matrix)):
        a, b, c, d = u[0, i], u[1, i], u[2, i], u[3, i]
        e, f, g, h = u[4, i], u[5, i], u[6, i], u[7, i]
        for j in range(matrix.shape[1]):
            low = (a * u[0, j] + b * u[1, j]) + (c * u[2, j] + d * u[3, j])
            high = (e * u[4, j] + f * u[5, j]) + (g * u[6, j] + h * u[7, j])
            matrix[i, j] -= low + high


@inlined
def _published(matrix: Floats, axis: int, lead: float, column: int) -> float:
    """The published position is the IMU's less its velocity times the time offset."""
    return matrix[POSITION + axis, column] - lead * matrix[TIME_OFFSET, column]


@kernel
def subsets(filters: Floats, vel_n: Vector, nominal_bias_m: Floats) -> tuple[Subsets, Floats]:
    """Compare each filter's position with filter 0's; also give that one's from the main filter."""
    count, states, columns = filters.shape
    sigma_m, bias_m = np.empty((3, count)), np.zeros((3, count))
    separation_m, separation_sigma_m = np.empty((3, count)), np.empty((3, count))
    offset_n_m = np.empty(3)
    for axis in range(3):
        lead = vel_n[axis]
        offset_n_m[axis] = _published(filters[0], axis, lead, columns - 1)
        for k in range(count):
            matrix = filters[k]
            variance = _published(matrix, axis, lead, POSITION + axis)
            variance -= lead * _published(matrix, axis, lead, TIME_OFFSET)
            sigma_m[axis, k] = math.sqrt(variance) if variance > 0.0 else math.inf
            for source in range(len(nominal_bias_m)):
                pull = _published(matrix, axis, lead, states + source)
                bias_m[axis, k] += abs(pull) * nominal_bias_m[source]
            separation_m[axis, k] = _published(matrix, axis, lead, columns - 1) - offset_n_m[axis]
            least = (_LEAST_SEPARATION * sigma_m[axis, 0]) ** 2
            separation_sigma_m[axis, k] = math.sqrt(max(variance - sigma_m[axis, 0] ** 2, least))
    return Subsets(sigma_m, bias_m, separation_m, separation_sigma_m), offset_n_m


@kernel
def worst_errors(filters: Floats, prior: Floats, risk: float) -> tuple[float, float, float]:
    """Bound the main filter's horizontal and vertical velocity error, and its attitude error.

    Each mode has an equal part of ``risk``, so a rarer one needs fewer sigmas.
    """
    across_mps = down_mps = angle_rad = 0.0
    for k in range(len(filters)):
        if prior[k] > 0.0:
            sigmas = normal_tail_inverse(min(risk / (2.0 * _BOUNDED * len(prior) * prior[k]), 0.5))
            across_mps = max(across_mps, _reach(filters[k], VELOCITY, 2, sigmas))
            down_mps = max(down_mps, _reach(filters[k], VELOCITY + 2, 1, sigmas))
            angle_rad = max(angle_rad, _reach(filters[k], ATTITUDE, 3, sigmas))
    return across_mps, down_mps, angle_rad


@kernel
def _reach(matrix: Floats, start: int, count: int, sigmas: float) -> float:
    offset2 = variance = 0.0
    for i in range(start, start + count):
        offset2 += matrix[i, -1] ** 2
        variance += matrix[i, i]
    return math.sqrt(offset2) + sigmas * math.sqrt(max(variance, 0.0))
