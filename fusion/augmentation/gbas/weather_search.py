"""The search of a weather model for the worst differential delay (Guilbert 2016, 5.4).

Horizontal vectors are complex: ``north + 1j * east``.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fusion.augmentation.gbas.bias_bounds import SURVEY_ELEVATIONS_DEG
from fusion.augmentation.gbas.delay_field import DelayField
from fusion.numerics.arrays import Floats, Records

WORST_DTYPE = np.dtype(
    [(name, np.float64) for name in ("mu_m", "lat_rad", "lon_rad", "approach_rad", "azimuth_rad")]
)
"""The approach's azimuth leads from station to aircraft; the other is the satellite's."""

# In cells. On the thesis's 2.5 km grid they are 2.5 to 10.61 km long.
_SEGMENTS = ((1, 0), (1, 1), (2, 0), (2, 1), (2, 2), (3, 0), (3, 1), (3, 2), (3, 3), (4, 0))
_FAN = np.exp(1j * np.radians(np.arange(-45, 46)))
_SATELLITES = np.exp(1j * np.radians(np.arange(0, 360, 45)))
_ALONG = np.linspace(-0.5, 0.5, 5)  # of a segment
_MEETING_HEIGHTS_M = np.array([0.0, 1000.0, 2000.0, 4000.0])
_POLAR_RAD = math.radians(85.0)  # Beyond it the columns crowd, and rounding makes gradients.


class Segment(NamedTuple):
    middle: Floats
    span_m: complex


def worst_delays(field: DelayField, distance_m: float, height_m: float) -> Records:
    """Give a ``WORST_DTYPE`` row for each of ``SURVEY_ELEVATIONS_DEG``; mu is -1 for none.

    The aircraft is at the field's floor, ``height_m`` above the station and ``distance_m`` from it.
    """
    worst = np.zeros(len(SURVEY_ELEVATIONS_DEG), WORST_DTYPE)
    worst["mu_m"] = -1.0
    for steepest in steepest_segments(field):
        segment = _turned(field, steepest)
        for i, elevation_rad in enumerate(np.radians(SURVEY_ELEVATIONS_DEG)):
            found = _worst_ray(field, segment, elevation_rad, distance_m, height_m)
            if found[0] > worst["mu_m"][i]:
                worst[i] = found
    return worst


def steepest_segments(field: DelayField) -> Iterator[Segment]:
    """Step B: for each type of segment, where the zenith delay changes most for each metre."""
    zenith_m = np.where(abs(field.lat_rad[:, np.newaxis]) > _POLAR_RAD, np.nan, field.zenith_m)
    rows, columns = zenith_m.shape
    for a, b in _SEGMENTS:
        steepest, found = -1.0, None
        for north, east in sorted({(a, b), (a, -b), (b, a), (b, -a)}):
            if north >= rows or abs(east) >= columns:
                continue
            left, width = max(-east, 0), columns - abs(east)
            start_m = zenith_m[: rows - north, left : left + width]
            end_m = zenith_m[north:, left + east : left + east + width]
            north_m, east_m = field.cell_m(np.arange(rows - north) + north / 2)
            span_m = north * north_m + 1j * east * east_m
            slope = np.nan_to_num(abs(end_m - start_m) / abs(span_m)[:, np.newaxis], nan=-1.0)
            row, column = np.unravel_index(slope.argmax(), slope.shape)
            if slope[row, column] > steepest:
                middle = np.array([row + north / 2, column + abs(east) / 2])
                steepest, found = slope[row, column], Segment(middle, span_m[row])
        if found:
            yield found


def _turned(field: DelayField, segment: Segment) -> Segment:
    """Step C: turn a segment about its middle to where its ends differ most."""
    half_m = segment.span_m * _FAN / 2
    ahead_m, behind_m = (
        field.zenith_delay_m(field.moved(segment.middle, end_m)) for end_m in (half_m, -half_m)
    )
    best = np.nan_to_num(abs(ahead_m - behind_m), nan=-1.0).argmax()
    return Segment(segment.middle, 2 * half_m[best])


def _worst_ray(
    field: DelayField, segment: Segment, elevation_rad: float, distance_m: float, height_m: float
) -> tuple[float, ...]:
    """Step D: shift station and aircraft, so that their rays meet the segment at some height."""
    axis = segment.span_m / abs(segment.span_m)
    axes = _ALONG * segment.span_m, _MEETING_HEIGHTS_M, _SATELLITES * axis, [axis, -axis]
    along_m, meeting_m, toward, approach = (each.ravel() for each in np.meshgrid(*axes))
    run = toward / math.tan(elevation_rad)
    centre_m = along_m - meeting_m * run
    # By the aircraft's height the station's ray has come some way toward the satellite.
    half_m = (distance_m * approach - height_m * run) / 2
    starts_m = np.array([centre_m + half_m, centre_m - half_m])
    air_m, ground_m = field.slant_delay_m(segment.middle, starts_m, toward, elevation_rad)
    mu_m = np.nan_to_num(abs(air_m - ground_m), nan=-1.0)
    i = mu_m.argmax()
    row, column = field.moved(segment.middle, starts_m[0, i])
    lat_rad = np.interp(row, np.arange(len(field.lat_rad)), field.lat_rad)
    lon_rad = np.interp(column, np.arange(len(field.lon_rad)), field.lon_rad)
    azimuths_rad = np.angle([approach[i], toward[i]]) % math.tau
    return mu_m[i], lat_rad, math.remainder(lon_rad, math.tau), *azimuths_rad
