"""Weather as a model gives it, on levels of pressure."""

from typing import NamedTuple

from fusion.numerics.arrays import Floats, Ints


class PressureLevels(NamedTuple):
    """Pressures descend and the other axes ascend. The fields are (time, level, lat, lon)."""

    t_ns: Ints
    pressure_pa: Floats
    lat_rad: Floats
    lon_rad: Floats
    geopotential_m: Floats
    temperature_k: Floats
    humidity_kgpkg: Floats
    """NaN where the source has none."""
