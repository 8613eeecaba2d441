"""A ground station's settings and corrections, laid out as messages."""

import math

import numpy as np

from fusion.augmentation.gbas import messages
from fusion.augmentation.gbas.consistency import Combined
from fusion.augmentation.gbas.ground_settings import GroundSettings
from fusion.augmentation.gbas.messages import MOST_MEASUREMENTS, Link
from fusion.augmentation.gbas.station_data import (
    Block1,
    Block3,
    Block6,
    StationData,
    decode_station,
    encode_station,
)
from fusion.earth.vectors import Vector
from fusion.gnss.atmosphere import troposphere_zenith_m
from fusion.numerics.arrays import Bools, Floats, Records

_MEAN_DAY = 28.0 + 365.25 / 4  # the model's seasons pass through their mean
_K_POSITION = 5.1  # the positioning service's missed-detection risk, 4e-7


def station_data(settings: GroundSettings, receivers: int, llh: Vector) -> StationData:
    """Give message 2 as an aircraft will read it. The troposphere's default is the MOPS model's."""
    station, air = settings.station, settings.troposphere
    zenith_m, higher_m = (troposphere_zenith_m(llh[0], llh[2] + up, _MEAN_DAY) for up in (0.0, 1.0))
    refractivity = air.refractivity or max(1e6 * (zenith_m - higher_m), 16.0)
    sigma_vig_d = station.sigma_vig_d_mm_per_km
    sigma_vig_d = station.sigma_vig_mm_per_km if sigma_vig_d is None else sigma_vig_d
    has_d, has_bias = station.service != "C", air.bias_table_m or air.bias_curves
    data = StationData(
        station.id,
        receivers,
        station.accuracy,
        llh,
        1e-6 * station.sigma_vig_mm_per_km,
        refractivity,
        air.scale_height_m or min(1e6 * zenith_m / refractivity, 25_500.0),
        air.refractivity_sigma,
        gcid=2 if has_d else 1,
        magnetic_variation_rad=math.radians(station.magnetic_variation_deg),
        block1=Block1(0, 1e3 * station.max_distance_km, _K_POSITION, station.k_ephemeris),
        block3=Block3(station.k_ephemeris_d, 0.0, 1e-6 * sigma_vig_d) if has_d else None,
        block6=Block6(air.bias_table_m or (), air.bias_curves or ()) if has_bias else None,
    )
    return decode_station(station.id, encode_station(data))


def type1_rows(combined: Combined, tracked: Bools, table: Records) -> Records:
    """A satellite that is tracked but has no correction is sent as invalid, if there is room."""
    sats = np.flatnonzero(tracked)
    sats = np.sort(sats[np.argsort(combined.sigma_m[sats], kind="stable")][: 2 * MOST_MEASUREMENTS])
    rows = np.zeros(len(sats), messages.TYPE1_DTYPE)
    rows["sat"], rows["iod"], rows["b_m"] = sats, table["iode"][sats] & 255, np.nan
    rows["prc_m"], rows["rrc_mps"] = combined.prc_m[sats], combined.rrc_mps[sats]
    rows["sigma_m"] = combined.sigma_m[sats]
    rows["b_m"][:, : len(combined.b_m)] = combined.b_m[:, sats].T
    return rows


def type11_rows(short: Combined, long_rows: Records) -> Records:
    sats = long_rows["sat"]
    rows = np.zeros(len(sats), messages.TYPE11_DTYPE)
    rows["sat"], rows["prc_m"], rows["rrc_mps"] = sats, short.prc_m[sats], short.rrc_mps[sats]
    rows["sigma_100_m"], rows["sigma_30_m"] = long_rows["sigma_m"], short.sigma_m[sats]
    return rows


def linked(rows: Records) -> list[tuple[Records, Link]]:
    if len(rows) <= MOST_MEASUREMENTS:
        return [(rows, Link.ALONE)]
    return [(rows[:MOST_MEASUREMENTS], Link.FIRST), (rows[MOST_MEASUREMENTS:], Link.SECOND)]


def continued_m(prc_m: Floats, last_m: Floats, keep: float) -> Floats:
    """Shift one system's corrections so that a change of the common set puts no step in them.

    Only ``keep`` of the shift stays, so that it cannot wander out of the field's range.
    """
    steps_m = (last_m - prc_m)[np.isfinite(last_m - prc_m)]
    return np.asarray(prc_m + keep * np.median(steps_m)) if steps_m.size else prc_m
