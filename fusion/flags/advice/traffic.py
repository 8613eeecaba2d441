"""Other aircraft, and the separation from them that is assured."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fusion.earth.time import NS_PER_S
from fusion.earth.wgs84 import SEMI_MAJOR_M, radii_m
from fusion.errors import InputError
from fusion.numerics.arrays import Floats, Ints, aligned_dtype
from fusion.settings import AdviceSettings

SEPARATION_DTYPE = aligned_dtype(
    aircraft=np.int64,  # an index into ``Traffic.names``; -1 where no track is current
    horizontal_m=np.float64,  # less both aircraft's bounds; NaN where there is no track
    vertical_m=np.float64,
    ratio=np.float64,  # the larger of the two over its minimum: under 1, both are lost
)


@dataclass(frozen=True, slots=True)
class _Track:
    t_s: Floats
    values: Floats
    """Rows of latitude, longitude without jumps, height, and the two bounds; (5, t)."""


class Traffic:
    """The tracks of ``advice.tracks``."""

    def __init__(self, settings: AdviceSettings) -> None:
        self._settings = settings
        points: dict[str, list[Sequence[float]]] = {}
        for name, *point in settings.tracks:
            points.setdefault(str(name), []).append(np.array(point, float).tolist())
        self.names = list(points)
        self._tracks = [_track(name, rows) for name, rows in points.items()]

    def __bool__(self) -> bool:
        return bool(self._tracks)

    def span_ns(self) -> tuple[int, int]:
        times_s = np.concatenate([track.t_s for track in self._tracks])
        return round(times_s.min() * NS_PER_S), round(times_s.max() * NS_PER_S)

    def separation(
        self, t_ns: Ints, llh: Floats, hpl_m: Floats | float, vpl_m: Floats | float
    ) -> np.ndarray:
        """Give a ``SEPARATION_DTYPE`` row for the worst aircraft from each time to the next.

        Without a finite protection level no distance is assured, so it is zero.
        """
        settings, worst = self._settings, np.zeros(len(t_ns), SEPARATION_DTYPE)
        worst[:] = -1, math.nan, math.nan, math.inf
        for index, track in enumerate(self._tracks):
            lat_rad, lon_rad, height_m, bound_h_m, bound_v_m = self._at(track, t_ns / NS_PER_S)
            across_m = _least_distance_m(_offset_m(llh, lat_rad, lon_rad))
            above_m = _least_distance_m(height_m - llh[:, 2] + 0j)
            # fmax makes zero of the NaN that an unknown level leaves.
            horizontal_m = np.fmax(across_m - _larger_ahead(bound_h_m, hpl_m), 0.0)
            vertical_m = np.fmax(above_m - _larger_ahead(bound_v_m, vpl_m), 0.0)
            ratio = np.maximum(
                horizontal_m / settings.horizontal_separation_m,
                vertical_m / settings.vertical_separation_m,
            )
            worse = np.isfinite(across_m) & (ratio < worst["ratio"])
            worst["aircraft"][worse], worst["ratio"][worse] = index, ratio[worse]
            worst["horizontal_m"][worse] = horizontal_m[worse]
            worst["vertical_m"][worse] = vertical_m[worse]
        return worst

    def _at(self, track: _Track, t_s: Floats) -> Floats:
        """Interpolate, or coast past the end. The bounds grow by what a manoeuvre could hide."""
        settings = self._settings
        after = np.clip(np.searchsorted(track.t_s, t_s), 1, len(track.t_s) - 1)
        since_s, until_s = t_s - track.t_s[after - 1], track.t_s[after] - t_s
        share = since_s / (since_s + until_s)
        first, last = track.values[:, after - 1], track.values[:, after]
        values = first + (last - first) * share
        # Past the end, the errors of the two points are levered out.
        values[3:] = first[3:] * np.abs(1.0 - share) + last[3:] * np.abs(share)
        unseen_s2 = 0.5 * np.abs(since_s * until_s)
        values[3] += settings.traffic_horizontal_mps2 * unseen_s2
        values[4] += settings.traffic_vertical_mps2 * unseen_s2
        # Far from any point the track is lost, and the bounds would cover the whole sky.
        lost = np.minimum(np.abs(since_s), np.abs(until_s)) > settings.traffic_coast_s
        values[:, lost | (since_s < 0.0)] = math.nan
        return np.asarray(values)


def _track(name: str, rows: list[Sequence[float]]) -> _Track:
    points = np.array(rows)
    t_s, first = np.unique(points[:, 0], return_index=True)
    if len(t_s) < 2:
        raise InputError(f'the track of "{name}" has one time only; give two or more')
    values = points[first, 1:].T
    values[0], values[1] = np.radians(values[0]), np.unwrap(np.radians(values[1]))
    return _Track(t_s, values)


def _offset_m(llh: Floats, lat_rad: Floats, lon_rad: Floats) -> np.ndarray:
    """Give north + 1j * east, with the length of the chord, which holds over a pole too."""
    own_lat, east_rad = llh[:, 0], lon_rad - llh[:, 1]
    north = np.sin(lat_rad) * np.cos(own_lat) - np.cos(lat_rad) * np.sin(own_lat) * np.cos(east_rad)
    east = np.cos(lat_rad) * np.sin(east_rad)
    up = np.sin(lat_rad) * np.sin(own_lat) + np.cos(lat_rad) * np.cos(own_lat) * np.cos(east_rad)
    meridian_m, prime_m = radii_m(float(own_lat[len(own_lat) // 2]))
    stretch = (1.0 + llh[:, 2] / SEMI_MAJOR_M) / np.sqrt(np.maximum(0.5 + 0.5 * up, 1e-12))
    return np.asarray(stretch * (meridian_m * north + 1j * prime_m * east))


def _least_distance_m(offset_m: np.ndarray) -> Floats:
    """Give the nearest approach on the line to the next row: a fast pass falls between rows."""
    step_m = np.zeros_like(offset_m)
    step_m[:-1] = offset_m[1:] - offset_m[:-1]
    step_m[np.isnan(step_m)] = 0.0
    share = -(offset_m * step_m.conj()).real / np.maximum(np.abs(step_m) ** 2, 1e-12)
    return np.asarray(np.abs(offset_m + np.clip(share, 0.0, 1.0) * step_m))


def _larger_ahead(bound_m: Floats, level_m: Floats | float) -> Floats:
    total_m = bound_m + np.where(np.isnan(level_m), math.inf, level_m)
    total_m[:-1] = np.fmax(total_m[:-1], total_m[1:])
    return total_m
