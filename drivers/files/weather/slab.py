"""What the readers of weather formats share."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from fusion.baro.altitudes import STANDARD_GRAVITY_MPS2
from fusion.errors import InputError
from fusion.numerics.arrays import Floats, Ints

HEIGHT, TEMPERATURE = "geopotential (z or gh)", "temperature (t)"
SPECIFIC, RELATIVE = "specific humidity (q)", "relative humidity (r)"
VARIABLES = {
    "z": (HEIGHT, 1 / STANDARD_GRAVITY_MPS2),
    "gh": (HEIGHT, 1.0),
    "t": (TEMPERATURE, 1.0),
    "q": (SPECIFIC, 1.0),
    "r": (RELATIVE, 1.0),
}
"""By short name: the quantity, and the factor to m, K, kg/kg or percent."""


@dataclass(frozen=True, slots=True)
class Slab:
    """One variable at one GPS time, not yet read. ``read(rows, columns)`` is (level, lat, lon)."""

    variable: str
    t_ns: int
    pressure_pa: Floats
    lat_deg: Floats
    lon_deg: Floats
    read: Callable[[Ints, Ints], Floats]


def library(module: str, name: str) -> Any:
    """Import a library of the ``weather`` extra, to read the file ``name``."""
    try:
        return importlib.import_module(module)
    except (ImportError, RuntimeError) as error:
        remedy = "pip install 'navfuse[weather]'"
        raise InputError(f"{name}: reading it needs {module} ({error}); {remedy}") from None


def not_pressure_levels(name: str, found: str) -> InputError:
    return InputError(
        f"{name}: has {found}; pressure levels are needed, "
        "as in reanalysis-era5-pressure-levels or GFS's pgrb2 files"
    )
