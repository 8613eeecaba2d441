"""The highest point of one terrain tile along each of many rays.

A ray is the horizontal straight line from the antenna, and ``d`` is the distance along it. The
ground lies some depth under each of its points, so the Earth's curvature needs no further term.
Between posts the ground is bilinear, and every cell that a ray crosses is searched.
"""

import math

import numpy as np
from numpy.typing import NDArray

from fusion.earth.vectors import Vector, add_scaled, take
from fusion.earth.wgs84 import to_ecef, to_llh
from fusion.numerics.arrays import Floats, Ints, aligned_dtype
from fusion.numerics.compiled import kernel

BLOCK = 16
"""Cells along the side of a block, whose highest post lets a ray pass without a search."""
HIGHEST_ON_EARTH_M = 8849.0

RAY = aligned_dtype(
    origin_e=(float, 3),
    along_e=(float, 3),
    d_m=float,  # How far it has been searched; inf once no ground can reach it.
    lat_deg=float,  # Where that is.
    lon_deg=float,
    slope=float,  # The tangent of the highest elevation so far, never negative.
)

# Over a stride, latitude and longitude are linear in d to a few decimetres.
_SHORTEST_STRIDE_M, _LONGEST_STRIDE_M = 250.0, 4000.0
# A ray along a tile's edge stays in one tile, whatever the rounding.
_EDGE_DEG, _PAST_EDGE_M = 1e-7, 0.01
_HIGHEST_GEOID_M = 86.0
_RADIUS_M = 6_371_000.0


@kernel
def aim(rays: NDArray[np.void], llh: Floats, azimuth_rad: Floats) -> None:
    """Start ray ``i`` at ``llh[i]``, towards ``azimuth_rad[i]``."""
    for i in range(len(rays)):
        ray, lat, lon, height_m = rays[i], llh[i, 0], llh[i, 1], llh[i, 2]
        north, east = math.cos(azimuth_rad[i]), math.sin(azimuth_rad[i])
        ray["origin_e"][0], ray["origin_e"][1], ray["origin_e"][2] = to_ecef((lat, lon, height_m))
        ray["along_e"][0] = -north * math.sin(lat) * math.cos(lon) - east * math.sin(lon)
        ray["along_e"][1] = -north * math.sin(lat) * math.sin(lon) + east * math.cos(lon)
        ray["along_e"][2] = north * math.cos(lat)
        ray["d_m"] = 0.0
        ray["lat_deg"], ray["lon_deg"] = math.degrees(lat), math.degrees(lon)


@kernel
def _slope(d_m: float, depth_m: float) -> float:
    """Give the tangent of the elevation of a point ``depth_m`` under the ray, down its vertical."""
    tilt = d_m / _RADIUS_M
    return -depth_m / (d_m * math.sqrt(1.0 + tilt * tilt) - depth_m * tilt)


@kernel
def _bilinear(posts: NDArray[np.int16] | Floats, x: float, y: float) -> float:
    """``x`` and ``y`` run from 0 to 1, east and north."""
    rows, columns = posts.shape[0] - 1, posts.shape[1] - 1
    row, column = min(max(int(y * rows), 0), rows - 1), min(max(int(x * columns), 0), columns - 1)
    north, east = y * rows - row, x * columns - column
    below = (1.0 - east) * posts[row, column] + east * posts[row, column + 1]
    above = (1.0 - east) * posts[row + 1, column] + east * posts[row + 1, column + 1]
    return float((1.0 - north) * below + north * above)


@kernel
def heights_m(posts_m: NDArray[np.int16], geoid_m: Floats, x: Floats, y: Floats) -> Floats:
    out = np.empty(len(x))
    for i in range(len(x)):
        out[i] = _bilinear(posts_m, x[i], y[i]) + _bilinear(geoid_m, x[i], y[i])
    return out


@kernel
def _top_m(tops_m: Floats, per_x: float, per_y: float, near: Vector, far: Vector) -> float:
    """Give the highest post of the blocks around a stride."""
    top_m, rows, columns = -math.inf, tops_m.shape[0], tops_m.shape[1]
    south, north = int(min(near[1], far[1]) * per_y), int(max(near[1], far[1]) * per_y)
    west, east = int(min(near[0], far[0]) * per_x), int(max(near[0], far[0]) * per_x)
    for row in range(min(south, rows - 1), min(north + 1, rows)):
        for column in range(min(west, columns - 1), min(east + 1, columns)):
            top_m = max(top_m, tops_m[row, column])
    return top_m


@kernel
def _to_next_line(at: float, step: float) -> float:
    """Give the share of ``step`` that takes ``at`` to the next whole number."""
    if step == 0.0:
        return math.inf
    return (
        math.floor(at + 1e-9) + 1.0 - at if step > 0.0 else math.ceil(at - 1e-9) - 1.0 - at
    ) / step


@kernel
def _to_edge(at: float, step: float) -> float:
    """Give the share of ``step`` that takes ``at`` out of the tile."""
    if step == 0.0:
        return math.inf
    return ((1.0 + _EDGE_DEG if step > 0.0 else -_EDGE_DEG) - at) / step


@kernel
def _depth_m(
    posts_m: NDArray[np.int16], near: Vector, step: Vector, sag_m: float, u: float
) -> float:
    x, y, altitude_m = add_scaled(near, step, u)
    return altitude_m - sag_m * u * (1.0 - u) - _bilinear(posts_m, x, y)


@kernel
def _steepest(
    posts_m: NDArray[np.int16], near: Vector, step: Vector, d_m: float, stride_m: float, end: float
) -> float:
    """Search a stride, cell by cell, up to the share ``end`` of it."""
    rows, columns = posts_m.shape[0] - 1, posts_m.shape[1] - 1
    sag_m = stride_m * stride_m / (2.0 * _RADIUS_M)
    u, entry_m = 0.0, _depth_m(posts_m, near, step, sag_m, 0.0)
    best = _slope(d_m, entry_m)
    while u < end:
        x, y, _ = add_scaled(near, step, u)
        to_column = _to_next_line(x * columns, step[0] * columns)
        width = min(to_column, _to_next_line(y * rows, step[1] * rows), end - u)
        middle_m = _depth_m(posts_m, near, step, sag_m, u + width / 2.0)
        exit_m = _depth_m(posts_m, near, step, sag_m, u + width)
        first_m, length_m = d_m + u * stride_m, width * stride_m
        best = max(best, _slope(first_m + length_m, exit_m))
        # In a cell the depth is a + b d + c d^2, so depth / d is least at d^2 = a / c.
        c = 2.0 * (entry_m - 2.0 * middle_m + exit_m) / (length_m * length_m)
        rate = (exit_m - entry_m) / length_m - c * length_m
        a = entry_m - first_m * (rate - c * first_m)
        crest_m = math.sqrt(a / c) if a > 0.0 and c > 0.0 else 0.0
        if first_m < crest_m < first_m + length_m:
            depth_m = _depth_m(posts_m, near, step, sag_m, (crest_m - d_m) / stride_m)
            best = max(best, _slope(crest_m, depth_m))
        u, entry_m = u + max(width, 1e-12), exit_m
    return best


@kernel
def _place(
    origin_e: Vector, along_e: Vector, d_m: float, south_deg: float, west_deg: float
) -> Vector:
    """Give degrees east and north of the tile's corner, and ellipsoidal height."""
    lat, lon, height_m = to_llh(add_scaled(origin_e, along_e, d_m))
    x = (math.degrees(lon) - west_deg + 180.0) % 360.0 - 180.0
    return x, math.degrees(lat) - south_deg, height_m


@kernel
def cross_tile(
    rays: NDArray[np.void],
    chosen: Ints,
    corner_deg: tuple[float, float],
    posts_m: NDArray[np.int16],
    tops_m: Floats,
    geoid_m: Floats,
) -> None:
    """Take the chosen rays on, until they leave the tile or rise over any ground on Earth."""
    south_deg, west_deg = corner_deg
    per_x, per_y = (posts_m.shape[1] - 1) / BLOCK, (posts_m.shape[0] - 1) / BLOCK
    for i in chosen:
        ray = rays[i]
        origin_e, along_e, d_m = take(ray["origin_e"], 0), take(ray["along_e"], 0), ray["d_m"]
        near = _place(origin_e, along_e, d_m, south_deg, west_deg)
        while max(abs(near[0] - 0.5), abs(near[1] - 0.5)) < 0.5 + _EDGE_DEG:
            if _slope(d_m, near[2] - HIGHEST_ON_EARTH_M - _HIGHEST_GEOID_M) <= ray["slope"]:
                d_m = math.inf
                break
            stride_m = min(max(d_m, _SHORTEST_STRIDE_M), _LONGEST_STRIDE_M)
            far = _place(origin_e, along_e, d_m + stride_m, south_deg, west_deg)
            dx, dy = far[0] - near[0], far[1] - near[1]
            end = min(1.0, _to_edge(near[0], dx), _to_edge(near[1], dy))
            last = near[0] + end * dx, near[1] + end * dy, 0.0
            near_m = near[2] - _bilinear(geoid_m, near[0], near[1])
            far_m = far[2] - _bilinear(geoid_m, far[0], far[1])
            top_m = _top_m(tops_m, per_x, per_y, near, last)
            if _slope(d_m, min(near_m, far_m) - top_m) > ray["slope"]:
                start, step = (near[0], near[1], near_m), (dx, dy, far_m - near_m)
                slope = _steepest(posts_m, start, step, d_m, stride_m, end)
                ray["slope"] = max(ray["slope"], slope)
            d_m += end * stride_m + (_PAST_EDGE_M if end < 1.0 else 0.0)
            near = far if end == 1.0 else _place(origin_e, along_e, d_m, south_deg, west_deg)
        ray["d_m"], ray["lat_deg"], ray["lon_deg"] = d_m, south_deg + near[1], west_deg + near[0]
