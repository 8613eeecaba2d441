"""Ellipsoidal height from pressure and weather (Simonetti and García Crespillo 2024, Algorithm 1).

The paper steps from a guessed height to the measured pressure along the standard lapse rate. This
goes straight to the height at which that step vanishes, so no GNSS error can enter by the guess.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fusion.baro.altitudes import to_ellipsoidal_m, to_geopotential_m
from fusion.baro.moist_air import M_PER_K
from fusion.earth.geoid import undulation_m
from fusion.numerics.arrays import Floats, Ints
from fusion.numerics.compiled import kernel

# How far the data is trusted; docs/barometer.md gives the reasons.
HOLD_S = 1800.0
MAX_STEP_S = 6 * 3600.0 + 1.0  # with room for a leap second
REACH_RAD = 10_000.0 / 6_371_000.0
MAX_LAYER_PA = 20_000.0
BELOW_M, ABOVE_M = 500.0, 50.0

_LAPSE_K_PER_M = 0.0065
_EDGE_RAD = 1e-7  # Rounding must not put a grid's own edge outside it.


class _Grid(NamedTuple):
    t_s: Floats
    lat_rad: Floats
    lon_rad: Floats
    log_depth: Floats  # -ln(pressure), which ascends
    values: Floats  # (time, lat, lon, level, [geopotential height, virtual temperature])


class WeatherField:
    """Weather on pressure levels. Outside the data every method gives NaN.

    GPS times, latitudes and longitudes ascend, the last without wrapping; pressures descend.
    ``geopotential_m`` and ``virtual_k`` have the shape (time, level, lat, lon).
    """

    def __init__(
        self,
        t_ns: Ints,
        pressure_pa: Floats,
        lat_rad: Floats,
        lon_rad: Floats,
        geopotential_m: Floats,
        virtual_k: Floats,
    ) -> None:
        self.t_ns, self.pressure_pa = np.asarray(t_ns, np.int64), np.asarray(pressure_pa, float)
        self.lat_rad, self.lon_rad = np.array(lat_rad, float), np.array(lon_rad, float)
        values = np.stack([geopotential_m, virtual_k], -1, dtype=float).transpose(0, 2, 3, 1, 4)
        axes = self.t_ns / 1e9, self.lat_rad, self.lon_rad, -np.log(self.pressure_pa)
        if values.shape[:4] != tuple(map(len, axes)) or not values.size or len(axes[3]) < 2:
            raise ValueError("the values must match the axes, and have two levels or more")
        if not all((np.diff(axis) > 0).all() for axis in axes):
            raise ValueError("pressures must descend, and the other axes ascend")
        self._grid = _Grid(*axes, np.ascontiguousarray(values))
        self.geopotential_m, self.virtual_k = self._grid.values.transpose(4, 0, 3, 1, 2)
        self.height_m(1e5, 0.0, 0.0, 0)  # Compile and read the geoid here, not in the live loop.

    def height_m(
        self, pressure_pa: float, lat_rad: float, lon_rad: float, t_ns: int, guess_m: float = 0.0
    ) -> float:
        """Give the height above WGS 84 that has this pressure. The guess has no effect."""
        return float(self.heights_m(pressure_pa, lat_rad, lon_rad, t_ns))

    def heights_m(
        self, pressure_pa: ArrayLike, lat_rad: ArrayLike, lon_rad: ArrayLike, t_ns: ArrayLike
    ) -> Floats:
        """Give heights above WGS 84. The arguments broadcast."""
        shape, rows = _rows(pressure_pa, lat_rad, lon_rad, t_ns)
        return _heights_m(self._grid, rows).reshape(shape)

    def pressures_pa(
        self, height_m: ArrayLike, lat_rad: ArrayLike, lon_rad: ArrayLike, t_ns: ArrayLike
    ) -> Floats:
        """Give the pressures at heights above WGS 84. The arguments broadcast."""
        shape, rows = _rows(height_m, lat_rad, lon_rad, t_ns)
        return _pressures_pa(self._grid, rows).reshape(shape)


def _rows(
    value: ArrayLike, lat_rad: ArrayLike, lon_rad: ArrayLike, t_ns: ArrayLike
) -> tuple[tuple[int, ...], Floats]:
    geoid_m = undulation_m(np.asarray(lat_rad, float), np.asarray(lon_rad, float))
    columns = np.broadcast_arrays(value, lat_rad, lon_rad, np.asarray(t_ns) / 1e9, geoid_m)
    return columns[0].shape, np.stack(columns, -1, dtype=float).reshape(-1, 5)


@kernel
def _cell(axis: Floats, x: float) -> tuple[int, float]:
    """Give the interval nearest to x, and the fraction of it, which may lie outside 0 to 1."""
    low, high = 0, len(axis) - 1
    if high == 0:
        return 0, 0.0
    while high - low > 1:
        middle = (low + high) // 2
        if axis[middle] <= x:
            low = middle
        else:
            high = middle
    return low, (x - axis[low]) / (axis[high] - axis[low])


@kernel
def _in_space(axis: Floats, x: float, lone_reach: float) -> tuple[int, float]:
    reach = lone_reach if len(axis) == 1 else _EDGE_RAD
    if not axis[0] - reach <= x <= axis[-1] + reach:
        return 0, math.nan
    return _cell(axis, min(max(x, axis[0]), axis[-1]))


@kernel
def _in_time(axis: Floats, t_s: float) -> tuple[int, float]:
    i, part = _cell(axis, t_s)
    if len(axis) > 1 and 0 <= part <= 1 and axis[i + 1] - axis[i] <= MAX_STEP_S:
        return i, part
    nearest = i + 1 if part > 0.5 else i
    return nearest, 0.0 if abs(t_s - axis[nearest]) <= HOLD_S else math.nan


@kernel
def _place(grid: _Grid, lat_rad: float, lon_rad: float, t_s: float) -> tuple:
    middle_rad = (grid.lon_rad[0] + grid.lon_rad[-1]) / 2
    lon_rad = middle_rad + (lon_rad - middle_rad + math.pi) % math.tau - math.pi
    return (
        _in_time(grid.t_s, t_s),
        _in_space(grid.lat_rad, lat_rad, REACH_RAD),
        _in_space(grid.lon_rad, lon_rad, REACH_RAD / math.cos(lat_rad)),
    )


@kernel
def _level(values: Floats, place: tuple, level: int) -> tuple[float, float]:
    """Interpolate a level's height and temperature in time, latitude and longitude."""
    (i, later), (j, north), (k, east) = place
    if math.isnan(later + north + east):
        return math.nan, math.nan
    height_m = virtual_k = 0.0
    for corner in range(8):
        a, b, c = corner >> 2, corner >> 1 & 1, corner & 1
        weight = (later if a else 1 - later) * (north if b else 1 - north)
        weight *= east if c else 1 - east
        if weight > 0:
            height_m += weight * values[i + a, j + b, k + c, level, 0]
            virtual_k += weight * values[i + a, j + b, k + c, level, 1]
    return height_m, virtual_k


@kernel
def _column_m(grid: _Grid, place: tuple, log_depth: float) -> tuple[float, float, bool]:
    """Give the geopotential height of a pressure, the scale height, and whether to trust them."""
    axis = grid.log_depth
    level, up = _cell(axis, log_depth)
    low_m, low_k = _level(grid.values, place, level)
    high_m, high_k = _level(grid.values, place, level + 1)
    if log_depth < axis[0]:  # Equation 15, down from the lowest level.
        ground_k = low_k * math.exp(_LAPSE_K_PER_M * M_PER_K * (axis[0] - log_depth))
        drop_m = (ground_k - low_k) / _LAPSE_K_PER_M
        return low_m - drop_m, M_PER_K * ground_k, drop_m <= BELOW_M
    if log_depth > axis[-1]:
        rise_m = M_PER_K * high_k * (log_depth - axis[-1])
        return high_m + rise_m, M_PER_K * high_k, rise_m <= ABOVE_M
    # A temperature that is linear in log pressure bows the height away from the chord.
    bow_m = M_PER_K * (axis[level + 1] - axis[level]) * (low_k - high_k) * up * (1 - up) / 2
    is_thin = math.exp(-axis[level]) - math.exp(-axis[level + 1]) <= MAX_LAYER_PA + 1
    return low_m + up * (high_m - low_m) + bow_m, M_PER_K * (low_k + up * (high_k - low_k)), is_thin


@kernel
def _heights_m(grid: _Grid, rows: Floats) -> Floats:
    out = np.empty(len(rows))
    for n in range(len(rows)):
        place = _place(grid, rows[n, 1], rows[n, 2], rows[n, 3])
        geopotential_m, _, trusted = _column_m(grid, place, -math.log(rows[n, 0]))
        out[n] = to_ellipsoidal_m(geopotential_m, rows[n, 1], rows[n, 4]) if trusted else math.nan
    return out


@kernel
def _pressures_pa(grid: _Grid, rows: Floats) -> Floats:
    out = np.empty(len(rows))
    for n in range(len(rows)):
        place = _place(grid, rows[n, 1], rows[n, 2], rows[n, 3])
        target_m = to_geopotential_m(rows[n, 0], rows[n, 1], rows[n, 4])
        log_depth, out[n] = target_m / 7500.0 - math.log(101_325.0), math.nan
        for _ in range(20):
            found_m, scale_m, trusted = _column_m(grid, place, log_depth)
            if not abs(target_m - found_m) > 1e-5:
                if trusted and math.isfinite(found_m):
                    out[n] = math.exp(-log_depth)
                break
            log_depth += (target_m - found_m) / scale_m
    return out
