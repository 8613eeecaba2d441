"""Time-sequential ARAIM (Joerger and Pervan 2016): solution separation over a window of epochs.

The states are a position and clocks for each epoch, the present ones last. A fault mode removes
its sources at every epoch. The levels are those of the present position.
"""

import math
from typing import NamedTuple

import numpy as np

from fusion.integrity.araim import Result, bounded, no_solution
from fusion.integrity.batch_errors import Arcs, passing_covariances, weights
from fusion.integrity.fault_modes import list_fault_modes
from fusion.integrity.levels import VERTICAL, Subsets, detect_and_bound
from fusion.integrity.separation import Problem
from fusion.numerics.arrays import Bools, Floats
from fusion.numerics.compiled import kernel
from fusion.operations import Budget

_CARRIER_BIAS = 0.05  # over the code's nominal bias
# Information, in 1/m². A past position needs no solution of its own, so it is given a little.
_PAST_POSITION, _LEAST_PAST, _LEAST_PRESENT = 1e-8, 1e-10, 1e-7


class Batch(NamedTuple):
    """A window made ready for any choice of sources."""

    arcs: Arcs
    residual_m: Floats
    """(sources, 2p), less the rough clocks."""
    clock_m: Floats
    """(3 + clocks,): the present rough clocks, after three zeros."""
    passing_m2: Floats
    weight: Floats
    normal: Floats
    """(sources, states, states)"""
    evidence: Floats
    """(sources, states): the right-hand side of the normal equations."""


@kernel
def _without_clocks(arcs: Arcs, residual_m: Floats) -> tuple[Floats, Floats]:
    """Take a rough value out of each epoch's clocks, whose size would cost digits."""
    geometry, seen = arcs.geometry, arcs.seen
    sources, p, unknowns = geometry.shape
    small_m, clock_m = np.zeros((sources, 2 * p)), np.zeros((p, unknowns))
    for i in range(sources):
        for a in range(2 * p):
            for state in range(3, unknowns):
                if seen[i, a] and geometry[i, a % p, state] != 0.0:
                    clock_m[a % p, state] = residual_m[i, a]
    for i in range(sources):
        for a in range(2 * p):
            if seen[i, a]:
                small_m[i, a] = residual_m[i, a]
                for state in range(3, unknowns):
                    small_m[i, a] -= geometry[i, a % p, state] * clock_m[a % p, state]
    return small_m, clock_m[p - 1]


@kernel
def prepare(arcs: Arcs, residual_m: Floats) -> Batch:
    """Form each source's normal equations. Zero residuals, (sources, 2p), give a prediction."""
    geometry = arcs.geometry
    sources, p, unknowns = geometry.shape
    small_m, clock_m = _without_clocks(arcs, residual_m)
    passing_m2 = passing_covariances(arcs)
    weight = weights(arcs, passing_m2)
    normal = np.zeros((sources, p * unknowns, p * unknowns))
    evidence = np.zeros((sources, p * unknowns))
    for i in range(sources):
        for k in range(p):
            pull = 0.0
            for b in range(2 * p):
                pull += (weight[i, k, b] + weight[i, p + k, b]) * small_m[i, b]
            for a in range(unknowns):
                evidence[i, k * unknowns + a] = geometry[i, k, a] * pull
            for j in range(p):
                both = weight[i, k, j] + weight[i, k, p + j]
                both += weight[i, p + k, j] + weight[i, p + k, p + j]
                for a in range(unknowns):
                    for b in range(unknowns):
                        term = geometry[i, k, a] * both * geometry[i, j, b]
                        normal[i, k * unknowns + a, j * unknowns + b] = term
    return Batch(arcs, small_m, clock_m, passing_m2, weight, normal, evidence)


@kernel
def _factorise(normal: Floats, kept: Bools, unknowns: int, lower: Floats) -> bool:
    """Fill the Cholesky factor of the kept sources' sum; tell whether it fixes the present."""
    size = len(lower)
    total, terms = lower.reshape(size * size), normal.reshape(len(kept), size * size)
    for entry in range(size * size):
        total[entry] = 0.0
    for i in range(len(kept)):
        if kept[i]:
            for entry in range(size * size):
                total[entry] += terms[i, entry]
    for a in range(size):
        past, clock = a < size - unknowns, a % unknowns >= 3
        if clock and lower[a, a] == 0.0:
            lower[a, a] = 1.0
        elif past and not clock:
            lower[a, a] += _PAST_POSITION
        for b in range(a + 1):
            rest = lower[a, b]
            for c in range(b):
                rest -= lower[a, c] * lower[b, c]
            if b < a:
                lower[a, b] = rest / lower[b, b]
            elif rest > (_LEAST_PAST if past else _LEAST_PRESENT):
                lower[a, a] = math.sqrt(rest)
            else:
                return False
    return True


@kernel
def _substitute(lower: Floats, x: Floats) -> None:
    """Solve ``lower @ lower.T @ solution = x`` in place."""
    for a in range(len(x)):
        for b in range(a):
            x[a] -= lower[a, b] * x[b]
        x[a] /= lower[a, a]
    for a in range(len(x) - 1, -1, -1):
        x[a] /= lower[a, a]
        for b in range(a):
            x[b] -= lower[a, b] * x[a]


@kernel
def _estimate(evidence: Floats, kept: Bools, lower: Floats) -> Floats:
    states = np.zeros(len(lower))
    for i in range(len(kept)):
        for a in range(len(states) if kept[i] else 0):
            states[a] += evidence[i, a]
    _substitute(lower, states)
    return states


@kernel
def _fill_gain(geometry: Floats, weight: Floats, kept: Bools, column: Floats, gain: Floats) -> None:
    """Turn a column of the states' covariance into that state's gain, shape (sources, 2p)."""
    sources, p, unknowns = geometry.shape
    for i in range(sources):
        for a in range(2 * p):
            gain[i, a] = 0.0
        for k in range(p if kept[i] else 0):
            along = 0.0
            for state in range(unknowns):
                along += geometry[i, k, state] * column[k * unknowns + state]
            for a in range(2 * p):
                gain[i, a] += (weight[i, k, a] + weight[i, p + k, a]) * along


@kernel
def _accuracy_m2(passing_m2: Floats, lasting_m2: Floats, gain: Floats) -> float:
    variance_m2 = 0.0
    for i in range(len(gain)):
        total = 0.0
        for a in range(gain.shape[1]):
            total += gain[i, a]
            cross_m2 = 0.5 * passing_m2[i, a, a] * gain[i, a]
            for b in range(a):
                cross_m2 += passing_m2[i, a, b] * gain[i, b]
            variance_m2 += 2.0 * gain[i, a] * cross_m2
        variance_m2 += lasting_m2[i] * total * total
    return max(variance_m2, 0.0)


@kernel
def _steady_excess_m2(troposphere_m: Floats, gain: Floats) -> float:
    """Give what the variance gains where a steady troposphere is worse than a changing one."""
    sources, p = troposphere_m.shape
    excess_m2 = 0.0
    for i in range(sources):
        steady_m, changing_m2 = 0.0, 0.0
        for k in range(p):
            part_m = (gain[i, k] + gain[i, p + k]) * troposphere_m[i, k]
            steady_m += part_m
            changing_m2 += part_m * part_m
        excess_m2 += max(steady_m * steady_m - changing_m2, 0.0)
    return excess_m2


@kernel
def solve_subsets(
    batch: Batch, nominal_m: Floats, active: Bools, removed: Bools
) -> tuple[Subsets, Floats, float]:
    """Solve without each row of ``removed``; also give the first's covariance and accuracy."""
    arcs, residual_m, weight, passing_m2 = (
        batch.arcs, batch.residual_m, batch.weight, batch.passing_m2
    )  # fmt: skip
    geometry, lasting_m2 = arcs.geometry, arcs.lasting_accuracy_m2
    sources, p, unknowns = geometry.shape
    size, now, shape = p * unknowns, (p - 1) * unknowns, (3, len(removed))
    sigma_m, bias_m = np.zeros(shape), np.zeros(shape)
    separation_m, separation_sigma_m = np.zeros(shape), np.zeros(shape)
    lower, column, kept = np.empty((size, size)), np.empty(size), np.empty(sources, np.bool_)
    gain, full_gain = np.empty((sources, 2 * p)), np.zeros((3, sources, 2 * p))
    covariance_m2, accuracy_m2 = np.zeros((3, 3)), math.inf

    for mode in range(len(removed)):
        for i in range(sources):
            kept[i] = active[i] and not removed[mode, i]
        solved = _factorise(batch.normal, kept, unknowns, lower)
        for axis in range(3):
            if not solved:
                sigma_m[axis, mode] = math.inf
                continue
            for a in range(size):
                column[a] = a == now + axis
            _substitute(lower, column)
            _fill_gain(geometry, weight, kept, column, gain)
            if arcs.steady_troposphere:
                column[now + axis] += _steady_excess_m2(arcs.troposphere_m, gain)
            sigma_m[axis, mode] = math.sqrt(column[now + axis])
            if mode == 0:
                for other in range(3):
                    covariance_m2[axis, other] = column[now + other]
                if axis == VERTICAL:
                    accuracy_m2 = _accuracy_m2(passing_m2, lasting_m2, gain)
            bias, separation = 0.0, 0.0
            for i in range(sources):
                for a in range(2 * p):
                    bias += abs(gain[i, a]) * nominal_m[i] * (_CARRIER_BIAS if a < p else 1.0)
                    if mode == 0:
                        full_gain[axis, i, a] = gain[i, a]
                    gain[i, a] -= full_gain[axis, i, a]
                    separation += gain[i, a] * residual_m[i, a]
            bias_m[axis, mode], separation_m[axis, mode] = bias, separation
            separation_sigma_m[axis, mode] = math.sqrt(_accuracy_m2(passing_m2, lasting_m2, gain))
        # Every pivot can pass though one direction has next to no information.
        if not sigma_m[:, mode].max() ** 2 * _LEAST_PRESENT < 1.0:
            sigma_m[:, mode] = math.inf
    subsets = Subsets(sigma_m, bias_m, separation_m, separation_sigma_m)
    return subsets, covariance_m2, math.sqrt(accuracy_m2)


@kernel
def evaluate(problem: Problem, batch: Batch, active: Bools, budget: Budget, share: float) -> Result:
    """Do what ``araim.evaluate`` does, on a window. ``problem`` gives the biases and priors."""
    unknowns, size = len(batch.clock_m), batch.normal.shape[1]
    lower, correction_m = np.empty((size, size)), np.empty(unknowns)
    solved = _factorise(batch.normal, active, unknowns, lower)
    states = _estimate(batch.evidence, active, lower)
    solved = solved and math.isfinite(states[size - unknowns])
    for a in range(unknowns):
        correction_m[a] = states[size - unknowns + a] + batch.clock_m[a]
    if not solved:
        return no_solution(unknowns)

    modes = list_fault_modes(
        problem.prior, problem.constellation, problem.constellation_prior, active, budget.p_thres
    )
    subsets, covariance_m2, accuracy_m = solve_subsets(batch, problem.bias_m, active, modes.removed)
    if not subsets.sigma_m[VERTICAL, 0] < math.inf:
        return no_solution(unknowns)
    levels = detect_and_bound(subsets, modes.prior, modes.unmonitored, budget, share)
    return bounded(correction_m, covariance_m2, accuracy_m, levels)


@kernel
def misfit(batch: Batch, kept: Bools) -> float:
    """Give the kept sources' weighted sum of squared residuals; infinite without a solution."""
    geometry, weight = batch.arcs.geometry, batch.weight
    sources, p, unknowns = geometry.shape
    lower, left_m = np.empty((p * unknowns, p * unknowns)), np.empty(2 * p)
    if not _factorise(batch.normal, kept, unknowns, lower):
        return math.inf
    states, total = _estimate(batch.evidence, kept, lower), 0.0
    for i in range(sources):
        for a in range(2 * p if kept[i] else 0):
            left_m[a] = batch.residual_m[i, a]
            for state in range(unknowns):
                left_m[a] -= geometry[i, a % p, state] * states[a % p * unknowns + state]
            for b in range(a + 1):
                total += (1 + (b < a)) * left_m[a] * weight[i, a, b] * left_m[b]
    return total
