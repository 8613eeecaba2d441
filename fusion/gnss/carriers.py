"""Corrected carrier phases, as RTK and PPP hand them to the filter."""

import math
from typing import NamedTuple

import numpy as np

from fusion.numerics.arrays import Record, Records, aligned_dtype
from fusion.numerics.compiled import kernel

CARRIER_DTYPE = aligned_dtype(
    sat=np.int16,
    band=np.uint8,
    clock=np.int64,  # carriers of one clock are differenced against each other
    arc=np.int64,  # the same while the ambiguity is; never 0
    wavelength_m=np.float64,  # 0 where the ambiguity is not to be taken as an integer
    # distance + model troposphere + clock + ambiguity + the two errors below
    carrier_m=np.float64,
    white_m2=np.float64,
    slow_sigma_m=np.float64,  # of an error that all of a satellite's bands share
    slow_factor=np.float64,  # how much of it is in this band
    zenith_factor=np.float64,
)


class Carriers(NamedTuple):
    """One epoch's. Each counts only while its satellite's corrected range is in use."""

    rows: Records
    slow_time_s: float
    zenith_sigma_m: float
    """Of the zenith delay that the model leaves."""
    zenith_time_s: float
    ambiguity_psd: float
    """m2/s; stands for multipath, which would otherwise seem to average out."""


@kernel
def carrier_m2(signal: Record, elevation_rad: float) -> float:
    """Give the noise and multipath of one receiver's carrier on one band."""
    weakness_db = 42.0 - signal["cn0_dbhz"]
    weight = 10.0 ** (weakness_db / 20.0) if weakness_db > 0.0 else 1.0
    return 0.003**2 * (0.5 * weight + 0.5 / max(math.sin(elevation_rad), 0.05) ** 2)
