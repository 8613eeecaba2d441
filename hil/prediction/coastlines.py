"""The world's coastlines: Natural Earth 4.1.0 at 1:110 million, public domain, to 0.01 degree."""

from importlib.resources import files

import numpy as np

from fusion.numerics.arrays import Floats


def coastlines_deg() -> tuple[Floats, Floats]:
    """Give longitudes and latitudes, with NaN between lines. No line crosses 180 degrees."""
    with files(__package__).joinpath("coastlines.npz").open("rb") as file, np.load(file) as stored:
        points_deg, ends = stored["lon_lat_centideg"] / 100.0, np.cumsum(stored["lengths"])
    lon_deg, lat_deg = np.insert(points_deg, ends, np.nan, axis=0).T
    return lon_deg, lat_deg
