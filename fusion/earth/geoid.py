"""The EGM96 geoid (Lemoine et al. 1998), from NGA's 15' grid, which is in the public domain.

``egm96_15.npz`` is PROJ's ``egm96_15.gtx`` (proj-data 9.1.1) rounded to centimetres: 721 rows from
90 S and 1440 columns from 180 W, differenced along both axes so that it packs well.
"""

from functools import cache
from importlib.resources import files
from typing import overload

import numpy as np
from numpy.typing import NDArray

from fusion.numerics.arrays import Floats

_STEP_DEG = 0.25


@overload
def undulation_m(lat_rad: float, lon_rad: float) -> float: ...
@overload
def undulation_m(lat_rad: Floats, lon_rad: Floats | float) -> Floats: ...
def undulation_m(lat_rad: Floats | float, lon_rad: Floats | float) -> Floats | float:
    """Give the geoid's height above WGS 84: ellipsoidal height = height above sea level + this.

    Bilinear. Longitude wraps; a latitude beyond a pole or an unknown position gives NaN.
    The first call reads the grid.
    """
    grid_cm = _grid_cm()
    rows, columns = grid_cm.shape
    known = (np.abs(lat_rad) <= np.pi / 2) & np.isfinite(lon_rad)
    y = (np.degrees(np.where(known, lat_rad, 0.0)) + 90) / _STEP_DEG
    x = (np.degrees(np.where(known, lon_rad, 0.0)) + 180) % 360 / _STEP_DEG
    row, column = np.minimum(y.astype(int), rows - 2), x.astype(int)
    north, east = y - row, x - column
    left, right = column % columns, (column + 1) % columns
    below_cm = (1 - east) * grid_cm[row, left] + east * grid_cm[row, right]
    above_cm = (1 - east) * grid_cm[row + 1, left] + east * grid_cm[row + 1, right]
    height_m = np.where(known, ((1 - north) * below_cm + north * above_cm) / 100, np.nan)
    return height_m if height_m.ndim else float(height_m)


@cache
def _grid_cm() -> NDArray[np.int16]:
    with files("fusion.earth").joinpath("egm96_15.npz").open("rb") as file:
        differences_cm = np.load(file)["differences_cm"]
    return differences_cm.cumsum(axis=1, dtype=np.int16).cumsum(axis=0, dtype=np.int16)
