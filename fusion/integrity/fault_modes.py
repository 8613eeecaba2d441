"""Which combinations of faults to monitor (Blanch et al. 2012), for any kind of estimator.

An event is the failure of one row or of one constellation. Events are independent, and a mode is
the hypothesis that exactly one set of them has happened.
"""

import math
from typing import NamedTuple

import numpy as np

from fusion.numerics.arrays import Bools, Floats, Ints
from fusion.numerics.compiled import kernel

MAX_MODES = 2048
"""At most this many sets of events are examined, enough for every triple of 23. The rest count as
unmonitored."""

_MERGE_BELOW = 0.01  # of the prior of the constellation that holds the mode


class FaultModes(NamedTuple):
    """Mode 0 is fault-free, with prior 1. Single events follow, then pairs, and so on."""

    removed: Bools
    """(modes + 1, rows): the rows that each mode distrusts."""
    prior: Floats
    """(modes + 1,)"""
    unmonitored: float
    """The probability of every fault that no mode covers."""


@kernel
def _ranked_events(
    prior: Floats, constellation: Ints, constellation_prior: Floats, active: Bools
) -> tuple[Ints, Floats, int]:
    """List possible events and their odds, likeliest first. Constellation c is event rows + c."""
    rows = len(prior)
    events = np.empty(rows + len(constellation_prior), np.int64)
    odds = np.empty(len(events))
    count = 0
    for event in range(len(events)):
        p = 0.0
        if event >= rows:
            for row in range(rows):
                if active[row] and constellation[row] == event - rows:
                    p = constellation_prior[event - rows]
        elif active[event]:
            p = prior[event]
        if p == 0.0:
            continue
        place = count
        while place > 0 and odds[place - 1] < p / (1.0 - p):
            events[place], odds[place] = events[place - 1], odds[place - 1]
            place -= 1
        events[place], odds[place] = event, p / (1.0 - p)
        count += 1
    return events, odds, count


@kernel
def _likeliest_sets(
    odds: Floats, events: int, p_thres: float
) -> tuple[Ints, Ints, Floats, int, float]:
    """List sets of events by size, then by prior, until the rest is under ``p_thres``.

    Set k is the event of rank ``head[k]`` joined to set ``tail[k]``, whose events all rank after
    it. The sets one smaller are already in order, so a merge of one queue for each head gives the
    next size in order without listing it whole.
    """
    log_fault_free = 0.0
    for rank in range(events):
        log_fault_free -= math.log1p(odds[rank])
    head, tail = np.empty(MAX_MODES + 1, np.int64), np.empty(MAX_MODES + 1, np.int64)
    prior = np.empty(MAX_MODES + 1)
    head[0], prior[0] = events, math.exp(log_fault_free)
    rest = -math.expm1(log_fault_free)
    queue = np.empty(events, np.int64)
    for rank in range(events):
        queue[rank] = 0

    count, smaller_end = 1, 1
    while rest > p_thres and count <= MAX_MODES:
        best, best_prior = -1, 0.0
        for rank in range(events):
            while queue[rank] < smaller_end and head[queue[rank]] <= rank:
                queue[rank] += 1
            if queue[rank] < smaller_end and odds[rank] * prior[queue[rank]] > best_prior:
                best, best_prior = rank, odds[rank] * prior[queue[rank]]
        if best >= 0:
            head[count], tail[count], prior[count] = best, queue[best], best_prior
            queue[best] += 1
            rest -= best_prior
            count += 1
        elif count > smaller_end:
            smaller_end = count
        else:
            break
    return head, tail, prior, count, 0.0 if rest < 0.0 else rest


@kernel
def list_fault_modes(
    prior: Floats, constellation: Ints, constellation_prior: Floats, active: Bools, p_thres: float
) -> FaultModes:
    """Choose the modes to monitor among the active rows.

    Parameters
    ----------
    prior : ndarray, shape (rows,)
        Each row's probability of a fault of its own, below 1.
    constellation : ndarray, shape (rows,)
        Index into ``constellation_prior``, or -1 for none.
    """
    rows = len(prior)
    events, odds, count = _ranked_events(prior, constellation, constellation_prior, active)
    head, tail, set_prior, sets, unmonitored = _likeliest_sets(odds, count, p_thres)
    removed = np.zeros((sets, rows), np.bool_)
    mode_prior = np.empty(sets)
    mode_prior[0] = 1.0
    # For each constellation: the mode that monitors it alone, and what is merged into that.
    wide_mode = np.empty(len(constellation_prior), np.int64)
    merge_below = np.zeros(len(constellation_prior))

    modes = 1
    for k in range(1, sets):
        home = constellation[events[head[k]]] if events[head[k]] < rows else events[head[k]] - rows
        member = k
        while member > 0:
            event = events[head[member]]
            if event < rows:
                removed[modes, event] = True
            else:
                for row in range(rows):
                    removed[modes, row] |= active[row] and constellation[row] == event - rows
            if home != (constellation[event] if event < rows else event - rows):
                home = -1
            member = tail[member]

        if home >= 0 and set_prior[k] < merge_below[home]:
            mode_prior[wide_mode[home]] += set_prior[k]
            for row in range(rows):
                removed[modes, row] = False
            continue
        if tail[k] == 0 and events[head[k]] >= rows:
            wide_mode[home], merge_below[home] = modes, _MERGE_BELOW * set_prior[k]
        mode_prior[modes] = set_prior[k]
        modes += 1
    return FaultModes(removed[:modes], mode_prior[:modes], unmonitored)
