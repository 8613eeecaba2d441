"""The past epochs that batch ARAIM looks back on, and their ranges as arcs."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from fusion.earth.time import to_ns
from fusion.earth.vectors import ZERO, Vector
from fusion.gnss.atmosphere import troposphere_mapping
from fusion.gnss.error_model import TROPOSPHERE_SIGMA_M, URA, airborne_sigma_m
from fusion.gnss.front_end import FrontEnd
from fusion.gnss.ranges import USED, issue_of, locate_satellites
from fusion.gnss.signals import SYSTEM_STRIDE
from fusion.integrity.batch_errors import RAMP_MPS, Arcs
from fusion.integrity.separation import Problem
from fusion.numerics.arrays import Floats, Ints, Record, Records
from fusion.numerics.compiled import kernel
from fusion.solution import Use

_KEPT_PER_SPACING = 10
_EXCLUDED = int(Use.EXCLUDED)


class _Past(NamedTuple):
    t_ns: int
    llh: Vector
    ranges: Records
    """As observed from ``llh``."""


class Window:
    """Keeps more epochs than it uses, so that those it uses slide along with the present."""

    def __init__(
        self, front_end: FrontEnd, span_s: float, spacing_s: float, smoothing_s: float
    ) -> None:
        self._front_end, self._smoothing_s = front_end, float(smoothing_s)
        self._spacing_ns = to_ns(spacing_s)
        self._steps = to_ns(span_s) // self._spacing_ns
        self._past: deque[_Past] = deque(maxlen=(self._steps + 1) * 2 * _KEPT_PER_SPACING)

    def keep(self, ranges: Records, llh: Vector, t_ns: int) -> None:
        """Remember an epoch with its solution, if one is due. Excluded ranges are kept too."""
        # A little early, since epochs do not fall exactly on their marks.
        due_ns = 0.95 * self._spacing_ns / _KEPT_PER_SPACING
        if not self._past or t_ns - self._past[-1].t_ns >= due_ns:
            ranges = ranges.copy()
            ranges["use"][ranges["use"] == _EXCLUDED] = USED
            self._past.append(_Past(t_ns, llh, ranges))
            self._model_again(self._past[-1], int(ranges["received_ns"][0]))

    def arcs(
        self, problem: Problem, present_m: Floats, ranges: Records, rows: Ints, t_ns: int
    ) -> tuple[Arcs, Floats]:
        """Give the arcs and residuals of ``problem``, whose first rows are ``ranges[rows]``."""
        chosen, now = self._chosen(t_ns), ranges.take(rows)
        (sources, unknowns), p = problem.geometry.shape, len(chosen) + 1
        multipath_m, noise_m, troposphere_m = np.zeros((3, sources, p))
        time_s = np.array([*((past.t_ns - t_ns) * 1e-9 for past in chosen), 0.0])
        geometry, seen = np.zeros((sources, p, unknowns)), np.zeros((sources, 2 * p), np.bool_)
        sigmas_m, ramp_mps = (multipath_m, noise_m, troposphere_m), np.zeros(sources)
        variances_m2 = problem.variance_integrity_m2.copy(), problem.variance_accuracy_m2.copy()
        arcs = Arcs(
            time_s, geometry, seen, *sigmas_m, *variances_m2, ramp_mps, self._smoothing_s, True
        )
        residual_m, model = np.zeros((sources, 2 * p)), self._front_end.model
        airborne = model.code_sigma_m == 0.0
        # Each ambiguity is counted from the present code.
        residual_m[:, p - 1] = residual_m[:, -1] = present_m
        _enter_present(arcs, problem.geometry, now, model.support, airborne)
        for k, past in enumerate(chosen):
            if _enter_past(arcs, residual_m, k, past.ranges, now, airborne):
                self._model_again(past, int(now["received_ns"][0]))
                _enter_past(arcs, residual_m, k, past.ranges, now, airborne)
        return arcs, residual_m

    def _chosen(self, t_ns: int) -> list[_Past]:
        """Give the epoch nearest to each mark, oldest first, where there is one near."""
        chosen = []
        times_ns = np.array([past.t_ns for past in self._past], np.int64)
        for step in range(self._steps if self._past else 0, 0, -1):
            off_ns = np.abs(times_ns - (t_ns - step * self._spacing_ns))
            nearest = int(off_ns.argmin())
            if 4 * off_ns[nearest] <= self._spacing_ns:
                chosen.append(self._past[nearest])
        return chosen

    def _model_again(self, past: _Past, now_ns: int) -> None:
        """Model an epoch with the present ephemerides: a new issue would be a step in the arc."""
        table, use = self._front_end.ephemerides.current(now_ns)
        ranges = past.ranges
        ranges["use"][(use[ranges["sat"]] != USED) | (ranges["arc"] == 0)] = Use.NO_USABLE_SIGNAL
        ranges["range_m"] = ranges["code_m"]
        _note_issues(ranges, table)
        locate_satellites(ranges, table, int(ranges["received_ns"][0]))
        self._front_end.observe(ranges, past.llh, ZERO, past.t_ns)


@kernel
def _note_issues(ranges: Records, table: Records) -> None:
    for row in range(len(ranges)):
        ranges[row]["iode"] = issue_of(table[ranges[row]["sat"]])


@kernel
def _enter_sigmas(arcs: Arcs, i: int, k: int, out: Record, airborne: bool) -> float:
    """Split a range's errors that pass with time into their kinds, and give their variance."""
    local_m2 = out["multipath_m2"] + out["white_m2"]
    if airborne:
        degrees = math.degrees(out["elevation_rad"])
        multipath_m2 = (0.13 + 0.53 * math.exp(-degrees / 10.0)) ** 2
        share = multipath_m2 / airborne_sigma_m(out["elevation_rad"]) ** 2
    else:
        share = out["multipath_m2"] / local_m2
    arcs.multipath_m[i, k] = math.sqrt(local_m2 * share)
    arcs.noise_m[i, k] = math.sqrt(local_m2 * (1.0 - share))
    arcs.troposphere_m[i, k] = TROPOSPHERE_SIGMA_M * troposphere_mapping(out["elevation_rad"])
    return local_m2 + arcs.troposphere_m[i, k] ** 2


@kernel
def _enter_present(
    arcs: Arcs, geometry: Floats, now: Records, support: Floats, airborne: bool
) -> None:
    """Give every source its present code. Those beyond the ranges have a lasting error alone."""
    last = len(arcs.time_s) - 1
    for i in range(len(geometry)):
        arcs.seen[i, 2 * last + 1] = True
        for state in range(geometry.shape[1]):
            arcs.geometry[i, last, state] = geometry[i, state]
        if i < len(now):
            passing_m2 = _enter_sigmas(arcs, i, last, now[i], airborne)
            arcs.lasting_integrity_m2[i] -= passing_m2
            arcs.lasting_accuracy_m2[i] -= passing_m2
            arcs.ramp_mps[i] = RAMP_MPS * max(support[now[i]["sat"] // SYSTEM_STRIDE, URA], 1.0)


@kernel
def _enter_past(
    arcs: Arcs, residual_m: Floats, k: int, past: Records, now: Records, airborne: bool
) -> bool:
    """Enter the ranges whose carrier is unbroken since; tell if any has an outdated ephemeris.

    One band alone has no past, since nothing bounds how its ionosphere changes. Past codes count
    only in the air: near the ground, multipath can stand still for longer than the window.
    """
    p, outdated = len(arcs.time_s), False
    for i in range(len(now)):
        present = now[i]
        for row in range(len(past) if present["arc"] > 0 and present["band"][1] > 0 else 0):
            out = past[row]
            if out["sat"] != present["sat"] or out["arc"] != present["arc"]:
                continue
            current = out["iode"] == present["iode"]
            outdated = outdated or (out["use"] == USED and not current)
            usable = out["use"] == USED and current
            arcs.seen[i, k], arcs.seen[i, p + k] = usable, usable and airborne
            if not usable:
                continue
            arcs.seen[i, p - 1] = True
            for state in range(arcs.geometry.shape[2]):
                clock = arcs.geometry[i, p - 1, state]
                arcs.geometry[i, k, state] = -out["toward_n"][state] if state < 3 else clock
            _enter_sigmas(arcs, i, k, out, airborne)
            lead_m = out["carrier_m"] - out["code_m"] - (present["carrier_m"] - present["code_m"])
            residual_m[i, k], residual_m[i, p + k] = out["residual_m"] + lead_m, out["residual_m"]
    return outdated
