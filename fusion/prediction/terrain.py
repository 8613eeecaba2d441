"""The ground as tiles of one degree, and the horizon that it makes."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fusion.earth.geoid import undulation_m
from fusion.errors import InputError
from fusion.numerics.arrays import Floats, Ints
from fusion.prediction import horizon
from fusion.prediction.horizon import BLOCK, HIGHEST_ON_EARTH_M

Corner: TypeAlias = tuple[int, int]
"""A tile's south-west corner: degrees north and east."""

ANTENNA_M = 2.0
"""An antenna is at least this far over the ground."""
BURIED_M = 30.0
"""Deeper than this is no error of the tile: about twice SRTM's specified 16 m."""

_KEPT_BYTES = 400 << 20
_NAMES_SHOWN = 12


def tile_name(corner: Corner) -> str:
    """Such as ``N42E001``."""
    south, west = corner
    return f"{'NS'[south < 0]}{abs(south):02d}{'EW'[west < 0]}{abs(west):03d}"


@dataclass(frozen=True, slots=True)
class _Tile:
    posts_m: NDArray[np.int16]
    tops_m: Floats
    geoid_m: Floats

    @classmethod
    def of(cls, corner: Corner, posts_m: NDArray[np.int16]) -> Self:
        tops_m = posts_m
        for _ in range(2):  # A block includes the posts of its far edges.
            cells_m = np.maximum(tops_m[:-1], tops_m[1:])
            tops_m = np.maximum.reduceat(cells_m, np.arange(0, len(cells_m), BLOCK)).T
        quarters = np.linspace(0.0, 1.0, 5)  # The geoid's own grid.
        lat_deg, lon_deg = np.meshgrid(corner[0] + quarters, corner[1] + quarters, indexing="ij")
        return cls(
            np.require(posts_m, np.int16, ["C", "W"]),
            np.ascontiguousarray(tops_m, float),
            undulation_m(np.radians(lat_deg), np.radians(lon_deg)),
        )


class Terrain:
    """Reads a tile when a ray first reaches it.

    A missing tile under a position is an error. One further off counts as a plateau of
    ``highest_m``, so it hides all that it could, and ``warnings`` names it if it hid anything.

    Parameters
    ----------
    read
        Gives a tile's posts, in metres over the geoid, with the first row south and the edges
        included; or ``None`` if there is no such tile.
    highest_m
        No ground in a missing tile is higher than this over sea level.
    name
        Where the tiles come from, for messages.
    """

    def __init__(
        self,
        read: Callable[[Corner], NDArray[np.int16] | None],
        highest_m: float = HIGHEST_ON_EARTH_M,
        name: str = "terrain",
    ) -> None:
        if not -500.0 <= highest_m <= HIGHEST_ON_EARTH_M:
            raise InputError(
                f"{name}: the highest ground cannot be {highest_m:g} m; "
                f"give -500 to {HIGHEST_ON_EARTH_M:.0f}"
            )
        self._read, self.highest_m, self.name = read, highest_m, name
        self._tiles: dict[Corner, _Tile] = {}
        self._absent: set[Corner] = set()
        self._deepest_m = 0.0
        self.missing: set[str] = set()
        """The missing tiles that have set a horizon."""

    def height_m(self, lat_rad: Floats | float, lon_rad: Floats | float) -> Floats:
        """Give the ground's ellipsoidal height; NaN at an unknown position."""
        lat_deg, lon_deg = np.broadcast_arrays(np.degrees(lat_rad), np.degrees(lon_rad))
        out_m, lacking = np.full(lat_deg.shape, np.nan), []
        known = np.isfinite(lat_deg + lon_deg)
        keys = np.full(lat_deg.shape, -1)
        keys[known] = _keys(lat_deg[known], lon_deg[known])
        for key in np.unique(keys[known]):
            corner, inside = _corner(key), keys == key
            tile = self._tile(corner)
            if corner in self._absent:
                lacking.append(tile_name(corner))
            x = (lon_deg[inside] - corner[1] + 180.0) % 360.0 - 180.0
            y = lat_deg[inside] - corner[0]
            out_m[inside] = horizon.heights_m(tile.posts_m, tile.geoid_m, x, y)
        if lacking:
            raise InputError(
                f"{self.name}: has no tile {_listed(lacking)}, which the route passes over; add "
                "the .hgt or .hgt.zip file, or list the tile as sea if it has no land"
            )
        return out_m

    def horizon_rad(
        self, llh: Floats, azimuth_rad: Floats, lowest_rad: Floats | float = 0.0
    ) -> Floats:
        """Give the ground's highest elevation towards each azimuth, (t, n), from ``llh``, (t, 3).

        A horizon under ``lowest_rad``, or under zero, is given as that. With the elevation mask
        there, or each satellite's elevation, rays end sooner and fewer tiles matter.
        An unknown input gives NaN, and a position inside the ground a right angle.
        """
        llh = np.array(llh, float)
        ground_m = self.height_m(llh[:, 0], llh[:, 1])
        depth_m = ground_m - llh[:, 2]
        self._deepest_m = float(np.fmax.reduce(depth_m, initial=self._deepest_m))
        llh[:, 2] = np.maximum(llh[:, 2], ground_m + ANTENNA_M)

        azimuth_rad, lowest_rad, depth_m = np.broadcast_arrays(
            azimuth_rad, np.maximum(lowest_rad, 0.0), depth_m[:, None]
        )
        known = np.isfinite(azimuth_rad + lowest_rad + depth_m)
        out_rad = np.where(known, np.where(depth_m > BURIED_M, math.pi / 2, lowest_rad), np.nan)
        cast = out_rad < math.pi / 2
        rays = np.zeros(np.count_nonzero(cast), horizon.RAY)
        horizon.aim(rays, llh[np.nonzero(cast)[0]], azimuth_rad[cast].astype(float))
        rays["slope"] = np.tan(out_rad[cast])
        raised = self._march(rays)
        out_rad[cast] = np.where(raised, np.arctan(rays["slope"]), out_rad[cast])
        return out_rad

    def warnings(self) -> list[str]:
        """Say what the horizons given so far have had to assume."""
        said = []
        if self.missing:
            said.append(
                f"{self.name}: has no tile {_listed(self.missing)}; the ground there is taken as "
                f"{self.highest_m:.0f} m high, which hides sky that may be clear. Add the tiles, "
                "or give the height of the highest ground in them"
            )
        if self._deepest_m > BURIED_M:
            said.append(
                f"{self.name}: the route runs up to {self._deepest_m:.0f} m under the ground, "
                "where no satellite is seen; its heights must be above the WGS 84 ellipsoid"
            )
        return said

    def _march(self, rays: NDArray[np.void]) -> NDArray[np.bool_]:
        """Take every ray to its end, a tile at a time, and tell which met ground."""
        keys = _keys(rays["lat_deg"], rays["lon_deg"])
        set_by = np.full(len(rays), -1)
        going = np.arange(len(rays))
        while len(going):
            key = keys[going[np.argmin(rays["d_m"][going])]]
            chosen, corner = going[keys[going] == key], _corner(key)
            tile, before = self._tile(corner), rays["slope"][chosen]
            corner_deg = float(corner[0]), float(corner[1])
            horizon.cross_tile(rays, chosen, corner_deg, tile.posts_m, tile.tops_m, tile.geoid_m)
            set_by[chosen[rays["slope"][chosen] > before]] = key
            keys[chosen] = _keys(rays["lat_deg"][chosen], rays["lon_deg"][chosen])
            going = going[np.isfinite(rays["d_m"][going])]
        corners = {_corner(key) for key in np.unique(set_by[set_by >= 0])}
        self.missing.update(map(tile_name, corners & self._absent))
        return set_by >= 0

    def _tile(self, corner: Corner) -> _Tile:
        tile = self._tiles.pop(corner, None)
        if tile is None:
            if (posts_m := self._read(corner)) is None:
                self._absent.add(corner)
                posts_m = np.full((2, 2), math.ceil(self.highest_m), np.int16)
            tile = _Tile.of(corner, posts_m)
            while sum(kept.posts_m.nbytes for kept in self._tiles.values()) > _KEPT_BYTES:
                del self._tiles[next(iter(self._tiles))]
        self._tiles[corner] = tile
        return tile


def _keys(lat_deg: Floats, lon_deg: Floats) -> Ints:
    """Number the tiles. Rounding keeps a whole degree whole after its trip through radians."""
    row = np.clip(np.floor(np.round(lat_deg, 10)) + 90, 0, 179)
    return (row * 360 + (np.floor(np.round(lon_deg, 10)) + 180) % 360).astype(np.int64)


def _corner(key: int) -> Corner:
    return int(key) // 360 - 90, int(key) % 360 - 180


def _listed(names: Iterable[str]) -> str:
    names = sorted(names)
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")
