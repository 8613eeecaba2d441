"""The ionospheric grid as one SBAS satellite has sent it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fusion.augmentation.sbas import tables
from fusion.augmentation.sbas.cells import BANDS, Place, band_places, cell_weights, without
from fusion.augmentation.sbas.messages import BLOCK_POINTS, Degradation, Delays, GridMask
from fusion.augmentation.sbas.tables import DELAY_LIFE_S, GRID_MASK_LIFE_S, Lack, since_end_s

_DO_NOT_USE = 511
_STEP_M = 0.125


@dataclass(slots=True)
class _Mask:
    message: GridMask
    t_s: int


class _Point(NamedTuple):
    t_s: int
    delay: int
    givei: int
    mask: _Mask


class _Square(NamedTuple):
    """A cell of 5 degrees whose four corners all serve, as nearly every cell does."""

    until_s: float
    corners: list[_Point]


class Grid:
    """Delays wait for the mask of their issue, and are never read with another."""

    def __init__(self) -> None:
        self._masks: dict[tuple[int, int], _Mask] = {}
        self._held: dict[tuple[int, int], tuple[int, Delays]] = {}
        self._in_use: dict[int, _Mask] = {}
        self._points: dict[Place, _Point | None] = {}
        self._squares: dict[tuple[float, float], _Square] = {}
        self._is_whole = False

    def take_mask(self, t_s: int, message: GridMask) -> None:
        band = message.band
        if band >= BANDS or any(k >= len(band_places(band)) for k in message.places[-1:]):
            return
        mask = self._masks.get((band, message.iodi))
        if mask is None or mask.message != message:
            mask = self._masks[band, message.iodi] = _Mask(message, t_s)
        mask.t_s = t_s
        if band not in self._in_use or self._in_use[band].message.iodi == message.iodi:
            self._use(mask)
        for key, (held_s, delays) in list(self._held.items()):
            if (delays.band, delays.iodi) == (band, message.iodi):
                del self._held[key]
                self.take_delays(held_s, delays)

    def take_delays(self, t_s: int, message: Delays) -> None:
        mask = self._masks.get((message.band, message.iodi))
        if mask is None or since_end_s(mask.t_s, t_s) > GRID_MASK_LIFE_S:
            self._held[message.band, message.block] = t_s, message
            return
        self._held.pop((message.band, message.block), None)
        self._use(mask)
        self._squares.clear()
        places, first = band_places(message.band), BLOCK_POINTS * message.block
        for k, (delay, givei) in zip(mask.message.places[first:], message.points, strict=False):
            self._points[places[k]] = _Point(t_s, delay, givei, mask)

    def vertical(
        self, lat_deg: float, lon_deg: float, t_s: float, degradation: Degradation | None
    ) -> tuple[float, float] | Lack:
        """Give the vertical L1 delay at a pierce point in metres, and its variance."""
        (south, y), (west, x) = divmod(lat_deg / 5.0, 1.0), divmod(lon_deg / 5.0, 1.0)
        square = self._squares.get((south, west))
        if square and t_s <= square.until_s:
            shares = (1.0 - x) * (1.0 - y), x * (1.0 - y), (1.0 - x) * y, x * y
            return _interpolated(square.corners, shares, t_s, degradation)

        weights = cell_weights(lat_deg, lon_deg, self._points, self._is_whole)
        if not weights:
            return Lack.COVERAGE if self._is_whole else Lack.GRID_MASK
        good, unusable, lack = {}, [], Lack.COVERAGE
        for place, _ in weights:
            point = self._points[place]
            if point is None or since_end_s(point.t_s, t_s) > DELAY_LIFE_S:
                lack = Lack.GRID
            elif since_end_s(point.mask.t_s, t_s) > GRID_MASK_LIFE_S:
                lack = Lack.GRID_MASK
            elif point.delay == _DO_NOT_USE:
                return Lack.COVERAGE
            elif point.givei < len(tables.GIVE_SIGMA_M):
                good[place] = point
                continue
            unusable.append(place)
        if unusable and not (len(unusable) == 1 and (weights := without(weights, unusable[0]))):
            return lack
        corners = [good[place] for place, _ in weights]
        if len(corners) == 4 and (weights[1][0][1] - weights[0][0][1]) % 360 == 5:
            ends_s = (min(p.t_s + DELAY_LIFE_S, p.mask.t_s + GRID_MASK_LIFE_S) for p in corners)
            self._squares[south, west] = _Square(min(ends_s), corners)
        return _interpolated(corners, [weight for _, weight in weights], t_s, degradation)

    def _use(self, mask: _Mask) -> None:
        """A point that stays in the mask keeps its delay."""
        if self._in_use.get(mask.message.band) is mask:
            return
        self._in_use[mask.message.band] = mask
        self._squares.clear()
        self._is_whole = len(self._in_use) >= mask.message.bands
        places = (
            band_places(band)[k] for band, each in self._in_use.items() for k in each.message.places
        )
        self._points = {place: self._points.get(place) for place in places}


def _interpolated(
    corners: list[_Point], shares: Sequence[float], t_s: float, terms: Degradation | None
) -> tuple[float, float]:
    step_m, every_s, ramp_mps, is_rss = 0.0, 1, 0.0, False
    if terms:
        step_m, every_s = terms.c_iono_step_m, terms.i_iono_s or 1
        ramp_mps, is_rss = terms.c_iono_ramp_mps, terms.rss_iono
    steps = variance_m2 = 0.0
    for k, (sent_s, delay, givei, _) in enumerate(corners):
        age_s = t_s - sent_s if t_s > sent_s else 0.0
        grown_m, give_m = step_m * (age_s // every_s) + ramp_mps * age_s, tables.GIVE_SIGMA_M[givei]
        sigma_m = math.hypot(give_m, grown_m) if is_rss else give_m + grown_m
        steps += shares[k] * delay
        variance_m2 += shares[k] * sigma_m * sigma_m
    return _STEP_M * steps, variance_m2
