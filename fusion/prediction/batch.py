"""Batch ARAIM's levels for a sky that has not been measured."""

import math
from typing import NamedTuple

import numpy as np

from fusion.earth.time import to_ns
from fusion.gnss.error_model import URA
from fusion.gnss.signals import SYSTEM_STRIDE
from fusion.integrity.batch import evaluate, prepare
from fusion.integrity.batch_errors import RAMP_MPS, Arcs
from fusion.integrity.batch_monitor import check_window
from fusion.integrity.separation import Problem
from fusion.numerics.arrays import Bools, Floats, Ints, Records
from fusion.numerics.compiled import kernel
from fusion.operations import FAULT_S, Budget
from fusion.prediction.levels import LevelPredictor, Times
from fusion.prediction.problems import Sources, pose
from fusion.prediction.range_errors import MULTIPATH, place_in_table


class _Window(NamedTuple):
    time_s: Floats
    smoothing_s: float
    as_node: bool
    """The node's levels also hold for a steady troposphere, and for a fault that has ended."""
    past_codes: bool
    local_prior: float


def window_ns(predictor: LevelPredictor) -> Ints:
    """Give the times of a window's epochs from now, rising to 0."""
    settings = predictor.tuning.settings.integrity
    check_window(settings)
    spacing_ns = to_ns(settings.batch_spacing_s)
    return spacing_ns * np.arange(-(to_ns(settings.batch_span_s) // spacing_ns), 1)


def batch_levels(predictor: LevelPredictor, sats: Ints, toward_n: Floats, usable: Bools) -> Records:
    """Give a ``LEVEL_DTYPE`` row for each window.

    ``toward_n`` is (t, p, n, 3) and ``usable`` (t, p, n), at the p epochs of ``window_ns``. A
    satellite that is usable now counts back to the last epoch at which it was not.
    """
    profile, time_s = predictor.tuning.profile, window_ns(predictor).astype(float) * 1e-9
    if usable.shape[1:] != (len(time_s), len(sats)) or toward_n.shape != (*usable.shape, 3):
        raise ValueError(f"directions of {toward_n.shape} do not fit the window and satellites")
    tracked = np.logical_and.accumulate(usable[:, ::-1], axis=1)[:, ::-1].copy()
    tracked[:, :-1] &= profile.ionosphere == "dual"
    as_node, smoothing_s = predictor.assumptions == "node", float(profile.smoothing_s)
    past_codes = not profile.code_sigma_m
    window = _Window(time_s, smoothing_s, as_node, past_codes, profile.local_fault_prior)
    sats, toward_n = np.array(sats, np.int64), np.ascontiguousarray(toward_n)

    def fill(sources: Sources, budget: Budget, times: Times, figures: Floats) -> None:
        sky = toward_n[times], tracked[times]
        _fill_batches(sources, window, sats, *sky, budget, predictor.share, figures)

    return predictor.judged(predictor.figures(fill, sats, tracked[:, -1]), tracked[:, -1])


@kernel
def _arcs(
    sources: Sources, window: _Window, problem: Problem, sats: Ints, toward_n: Floats, seen: Bools
) -> Arcs:
    """Follow the rows of the present ``problem`` back through the window."""
    (rows, unknowns), p = problem.geometry.shape, len(window.time_s)
    table_m2, present = sources.variance_m2, problem.geometry
    geometry, measured = np.zeros((rows, p, unknowns)), np.zeros((rows, 2 * p), np.bool_)
    sigma_m, ramp_mps = np.zeros((3, rows, p)), np.zeros(rows)
    integrity_m2, accuracy_m2 = np.empty(rows), np.empty(rows)
    for row in range(rows):
        measured[row, 2 * p - 1] = True
        integrity_m2[row] = problem.variance_integrity_m2[row]
        accuracy_m2[row] = problem.variance_accuracy_m2[row]
        for state in range(unknowns):
            geometry[row, p - 1, state] = present[row, state]
    row = 0
    for i in range(len(sats)):
        if not seen[p - 1, i]:
            continue
        kind = sources.kind[sats[i]]
        ramp_mps[row] = RAMP_MPS * max(sources.support[sats[i] // SYSTEM_STRIDE, URA], 1.0)
        for k in range(p):
            if not seen[k, i]:
                continue
            measured[row, k], measured[row, p + k] = seen[p - 2, i], window.past_codes or k == p - 1
            for state in range(unknowns):
                geometry[row, k, state] = (
                    -toward_n[k, i, state] if state < 3 else present[row, state]
                )
            low, part = place_in_table(toward_n[k, i, 2])
            for j in range(3):
                low_m2 = table_m2[kind, low, MULTIPATH + j]
                passing_m2 = low_m2 + part * (table_m2[kind, low + 1, MULTIPATH + j] - low_m2)
                sigma_m[j, row, k] = math.sqrt(passing_m2)
                if k == p - 1:
                    integrity_m2[row] -= passing_m2
                    accuracy_m2[row] -= passing_m2
        row += 1
    return Arcs(
        window.time_s, geometry, measured, sigma_m[0], sigma_m[1], sigma_m[2],
        integrity_m2, accuracy_m2, ramp_mps, window.smoothing_s, window.as_node,
    )  # fmt: skip


@kernel
def _with_past_faults(problem: Problem, measured: Bools, window: _Window) -> Problem:
    """Raise the priors as the batch monitor does, for a fault that has ended within the window."""
    longer = 1.0 - window.time_s[0] / FAULT_S
    prior, wide = problem.prior, problem.constellation_prior
    raised, raised_wide, any_past = np.empty(len(prior)), np.empty(len(wide)), False
    for row in range(len(prior)):
        past = 0
        for k in range(len(window.time_s) - 1):
            past += measured[row, k]
        sound = (1.0 - prior[row]) ** longer * (1.0 - window.local_prior) ** past
        raised[row] = 1.0 - sound if past > 0 else prior[row]
        any_past = any_past or past > 0
    for c in range(len(wide)):
        raised_wide[c] = 1.0 - (1.0 - wide[c]) ** longer if any_past else wide[c]
    geometry, integrity_m2, accuracy_m2, bias_m, _, constellation, _ = problem
    return Problem(geometry, integrity_m2, accuracy_m2, bias_m, raised, constellation, raised_wide)


@kernel
def _fill_batches(
    sources: Sources,
    window: _Window,
    sats: Ints,
    toward_n: Floats,
    seen: Bools,
    budget: Budget,
    share: float,
    figures: Floats,
) -> None:
    p, modelled = len(window.time_s), np.empty((0, 2))
    for k in range(len(seen)):
        problem = pose(sources, sats, toward_n[k, p - 1], seen[k, p - 1], modelled)
        arcs, rows = _arcs(sources, window, problem, sats, toward_n[k], seen[k]), len(problem.prior)
        if window.as_node:
            problem = _with_past_faults(problem, arcs.seen, window)
        batch = prepare(arcs, np.zeros((rows, 2 * p)))
        out = evaluate(problem, batch, np.ones(rows, np.bool_), budget, share)
        figures[k, 0], figures[k, 1] = out.hpl_m, out.vpl_m
        figures[k, 2], figures[k, 3] = out.emt_m, out.sigma_accuracy_m
