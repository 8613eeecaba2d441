"""Four ways to cover an anomalous troposphere in a protection level (Guilbert 2016, chapter 6).

Each satellite's corrected range may carry a bias of up to mu(elevation). Inflation hides it in
sigma_vig; the others add ``sum |s mu|`` to the level, where s is a row of the projection.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from fusion.numerics.arrays import Floats
from fusion.numerics.compiled import kernel

BiasMethod: TypeAlias = Literal["none", "inflation", "table", "curve", "worst_subset"]
BOUNDS: tuple[BiasMethod, ...] = ("inflation", "table", "curve", "worst_subset")

_ON_NODE_DEG = 1e-9  # Radians and back must not drop an elevation below its own node.


class Curve(NamedTuple):
    """mu = a exp(-elevation / b) + c."""

    a_m: float
    b_deg: float
    c_m: float

    def bias_m(self, elevation_deg: Floats) -> Floats:
        return self.a_m * np.exp(-elevation_deg / self.b_deg) + self.c_m


class Table(NamedTuple):
    """mu at ascending elevations. Each value holds up to the next node."""

    elevation_deg: tuple[float, ...]
    mu_m: tuple[float, ...]


EVEN_NODES_DEG = tuple(map(float, range(5, 91, 5)))
"""The 18 elevations of the thesis's first table."""

CURVES = {
    "wall": Curve(1.31, 14.21, 0.28),
    "harmonie": Curve(1.05, 11.0, 0.08),
    "arome": Curve(1.52, 9.0, 0.16),
    "arome_10deg": Curve(1.02, 10.2, 0.16),
}
"""The thesis's curves A to D. The last holds only above 10 degrees."""

_FINE_NODES_DEG = tuple(map(float, (*range(5, 15), *range(15, 51, 5))))
TABLES = {
    "wall": Table(
        EVEN_NODES_DEG,
        (1.19, 0.86, 0.67, 0.56, 0.48, 0.43, 0.38, 0.33, 0.31, 0.30, 0.29, 0.28, *6 * (0.27,)),
    ),
    "wall_fine": Table(
        _FINE_NODES_DEG,
        (1.19, 1.11, 1.03, 0.97, 0.91, 0.86, 0.81, 0.77, 0.74, 0.71,
         0.67, 0.56, 0.48, 0.43, 0.38, 0.35, 0.33, 0.31),
    ),
    "arome": Table(
        _FINE_NODES_DEG,
        (1.03, 0.82, 0.71, 0.64, 0.44, 0.42, 0.42, 0.41, 0.41, 0.38,
         0.36, 0.30, 0.25, 0.21, 0.19, 0.17, 0.15, 0.15),
    ),
}  # fmt: skip

WALL_GRADIENT_SIGMAS = {
    (5, 6): 8.0e-6, (5, 12): 11.2e-6, (5, 24): 15.9e-6,
    (10, 6): 9.9e-6, (10, 12): 13.8e-6, (10, 24): 19.5e-6,
}  # fmt: skip
"""The thesis's Table 27, in m/m, by km from station to threshold and by satellites in use."""
INFLATION_LAG_M = 2 * 100.0 * 72.0
"""The 2 tau v that those count on. With a shorter lag the same inflation covers less."""


@dataclass(frozen=True)
class BiasBound:
    """One of the bounds, with its parameters. The defaults cover the thesis's wall.

    Pass sigma_vig through ``sigma_vig``, and ``range_bias_m`` through ``projected_bias_m`` into
    each level: whichever of the two the method does not use changes nothing. Inflation does nothing
    for ionosphere-free ranges.
    """

    method: BiasMethod = "none"
    curve: Curve = CURVES["wall"]
    table: Table = TABLES["wall"]
    gradient_sigma: float = WALL_GRADIENT_SIGMAS[5, 12]
    """What inflation adds to sigma_vig, m/m."""

    def sigma_vig(self, nominal: float) -> float:
        """Give the vertical ionospheric gradient's sigma to use or broadcast, m/m."""
        return math.hypot(nominal, self.gradient_sigma) if self.method == "inflation" else nominal

    @property
    def one_side(self) -> bool:
        return self.method == "worst_subset"

    def range_bias_m(self, elevation_rad: Floats) -> Floats:
        """Give mu for each elevation, of any shape. Below a table, its first node holds."""
        elevation_deg = np.degrees(elevation_rad)
        if self.method == "table":
            nodes_deg, mu_m = self._steps
            return mu_m[nodes_deg.searchsorted(elevation_deg, "right")]
        if self.method in ("curve", "worst_subset"):
            return self.curve.bias_m(elevation_deg)
        return np.zeros_like(elevation_deg)

    @cached_property
    def _steps(self) -> tuple[Floats, Floats]:
        return np.array(self.table.elevation_deg[1:]) - _ON_NODE_DEG, np.array(self.table.mu_m)


@kernel
def projected_bias_m(s: Floats, mu_m: Floats, azimuth_rad: Floats, one_side: bool) -> float:
    """Sum ``|s mu|`` over all satellites, or over the worst half of the sky.

    The thesis writes of the least half; a bound needs the greatest.
    """
    worst_m = 0.0
    # A half can be turned until a satellite lies on its edge, and lose none.
    for edge in range(len(s) if one_side else 1):
        sum_m = 0.0
        for i in range(len(s)):
            if not one_side or (azimuth_rad[i] - azimuth_rad[edge]) % math.tau <= math.pi:
                sum_m += abs(s[i] * mu_m[i])
        if math.isnan(sum_m):
            return sum_m
        worst_m = max(worst_m, sum_m)
    return worst_m


def fit_curve(elevation_deg: Floats, mu_m: Floats) -> Curve:
    """Find the curve that lies on or above every point, and on average closest to them.

    Its parameters are whole hundredths, as broadcast, so that no rounding undercuts the bound.
    """
    a_m = np.arange(math.ceil(300 * mu_m.max()) + 1)[:, np.newaxis] / 100
    best_m, best = math.inf, Curve(0.0, 1.0, 0.0)
    for b_deg in np.arange(10, 205) / 10:
        decay_m = a_m * np.exp(-elevation_deg / b_deg)
        c_m = np.ceil(100 * (mu_m - decay_m).max(axis=1).clip(0)) / 100
        mean_m = decay_m.mean(axis=1) + c_m
        if mean_m[i := mean_m.argmin()] < best_m:
            best_m, best = mean_m[i], Curve(float(a_m[i, 0]), float(b_deg), float(c_m[i]))
    return best


def fit_table(elevation_deg: Floats, mu_m: Floats) -> Table:
    """Give the broadcast table that covers every point from the node at or below it upward."""
    peaks_m = (mu_m[elevation_deg >= node_deg].max() for node_deg in _FINE_NODES_DEG)
    return Table(_FINE_NODES_DEG, tuple(math.ceil(100 * peak_m) / 100 for peak_m in peaks_m))


SURVEY_ELEVATIONS_DEG = np.union1d(_FINE_NODES_DEG, EVEN_NODES_DEG)
"""Where a threat is evaluated for ``fit_curve`` and ``fit_table``."""
