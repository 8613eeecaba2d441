"""An aircraft's position from corrected ranges, and its levels (Guilbert 2016, section 3.3.2)."""

import math
from typing import NamedTuple

import numpy as np

from fusion.augmentation.gbas.air_ranges import CORRECTED
from fusion.augmentation.gbas.bias_bounds import projected_bias_m
from fusion.augmentation.gbas.error_models import K_FFMD, K_MD
from fusion.augmentation.gbas.levels import (
    ALONG,
    UP,
    VERTICAL,
    ephemeris_level_m,
    h0_level_m,
    h1_levels_m,
    project,
    runway_fit,
)
from fusion.augmentation.gbas.messages import MOST_RECEIVERS
from fusion.numerics.arrays import Bools, Floats, Records
from fusion.numerics.compiled import kernel

_K_FFMD = np.array([K_FFMD[max(count, 1)] for count in range(MOST_RECEIVERS + 1)])
_K_MD = np.array([K_MD[max(count, 2)] for count in range(MOST_RECEIVERS + 1)])


class Fit(NamedTuple):
    """A weighted least-squares solution. Vectors are by the rows of a projection."""

    used: Bools
    gains: Floats
    step_m: Floats
    """From the assumed position; NaN if there is no solution."""
    satellites: int
    redundancy: int
    misfit: float
    """The weighted sum of squared residuals."""

    @property
    def is_testable(self) -> bool:
        return self.redundancy > 0 and not math.isnan(self.misfit)


class Bounds(NamedTuple):
    """The levels along one axis, each with the troposphere's bias in it."""

    h0_m: float
    h1_m: float
    ephemeris_m: float
    front_m: float
    predicted_m: float
    bias_m: float

    @property
    def level_m(self) -> float:
        return max(self.h0_m, self.h1_m, self.ephemeris_m, self.front_m)


class Threats(NamedTuple):
    """What the levels allow for, beside the variances."""

    decorrelation: float
    distance_m: float
    k_ephemeris: float
    one_side: bool
    front_m: Floats = np.zeros(4)
    """The levels with a front, by the rows of a projection."""


def fit(rows: Records, allowed: Bools, glide_path_rad: float) -> Fit:
    """Solve with those of the corrected rows that are allowed."""
    return Fit(*_fit(rows, allowed, glide_path_rad))


def bounds(
    solved: Fit, rows: Records, bias_m: Floats, added_m: Floats, threats: Threats
) -> list[Bounds]:
    """Give the levels by the rows of a projection. ``rows`` have the variances of 100 s."""
    table = _bounds(solved.gains, rows, bias_m, added_m, *threats)
    return [Bounds(*each) for each in table.tolist()]


@kernel
def _fit(
    rows: Records, allowed: Bools, glide_path_rad: float
) -> tuple[Bools, Floats, Floats, int, int, float]:
    size = len(rows)
    azimuth_rad, elevation_rad, variance_m2 = np.empty(size), np.empty(size), np.empty(size)
    used, clock, residual_m = np.zeros(size, np.bool_), np.zeros(size, np.int64), np.zeros(size)
    for i in range(size):
        row = rows[i]
        used[i] = allowed[i] and row["state"] == CORRECTED
        azimuth_rad[i], elevation_rad[i] = row["azimuth_rad"], row["elevation_rad"]
        clock[i], variance_m2[i] = row["clock"], row["variance_m2"] if used[i] else math.inf
        residual_m[i] = row["residual_m"]
    found = runway_fit(azimuth_rad, elevation_rad, clock, variance_m2, residual_m)
    step_m = found.correction_m[:4] if found.solved else np.full(4, math.nan)
    step_m[VERTICAL] = step_m[UP] + step_m[ALONG] * math.tan(glide_path_rad)
    gains, misfit = project(found, glide_path_rad), found.misfit if found.solved else math.nan
    return used, gains, step_m, int(used.sum()), found.redundancy, misfit


@kernel
def _bounds(
    gains: Floats,
    rows: Records,
    bias_m: Floats,
    added_m: Floats,
    decorrelation: float,
    distance_m: float,
    k_ephemeris: float,
    one_side: bool,
    front_m: Floats,
) -> Floats:
    size, receivers = len(rows), 0
    variance_m2, ground_m2, b_m = np.empty(size), np.empty(size), np.empty((size, MOST_RECEIVERS))
    azimuth_rad, p, mu_m = np.zeros(size), np.empty(size), np.zeros(size)
    for i in range(size):
        row, heard = rows[i], 0
        variance_m2[i], ground_m2[i], p[i] = row["variance_m2"], row["ground_m2"], decorrelation
        for j in range(MOST_RECEIVERS):
            b_m[i, j] = row["b_m"][j]
            heard += not math.isnan(b_m[i, j])
        if gains[VERTICAL, i] != 0.0:
            azimuth_rad[i], mu_m[i] = row["azimuth_rad"], bias_m[i]
            receivers = max(receivers, heard)
    table = np.empty((4, 6))
    for axis in range(4):
        s, out = gains[axis], table[axis]
        out[0] = h0_level_m(s, variance_m2, _K_FFMD[receivers])
        out[1], out[4] = h1_levels_m(s, variance_m2, ground_m2, b_m, _K_MD[receivers])
        out[2] = ephemeris_level_m(s, variance_m2, p, distance_m, k_ephemeris)
        out[5] = projected_bias_m(s, mu_m, azimuth_rad, one_side)
        for k in (0, 1, 2, 4):
            out[k] += out[5] + abs(added_m[axis])
        out[3] = front_m[axis] + out[5]
        out[4] = max(out[0], out[2], out[3], out[4])
    return table
