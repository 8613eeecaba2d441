"""An airframe's obscuration table: the lowest clear elevation at each azimuth from the nose."""

import os

from drivers.files.table import read_table
from fusion.errors import InputError

_LIMITS_DEG = {"azimuth_deg": 360.0, "elevation_deg": 90.0}


def read_obscuration(path: str | os.PathLike[str]) -> tuple[tuple[float, float], ...]:
    """Give rows of azimuth and elevation in degrees, as ``airframe.obscuration_deg`` has them."""
    table = read_table(path, (), sparse=list(_LIMITS_DEG))
    # A row that is left out could open sky that the airframe hides.
    if damage := table.damage("give two numbers in each row, and end the last line"):
        raise InputError(damage)
    if not len(table):
        raise InputError(f"{path}: has no rows; give azimuth_deg and elevation_deg in each")
    for name, limit in _LIMITS_DEG.items():
        problem = f"{name} must be a number from {-limit:g} to {limit:g}"
        table.refuse(~(abs(table[name]) <= limit), problem)
    return tuple(zip(table["azimuth_deg"].tolist(), table["elevation_deg"].tolist(), strict=True))
