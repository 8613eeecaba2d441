"""Humidity, and the thickness of a layer of air."""

import numpy as np

from fusion.numerics.arrays import Floats

M_PER_K = 287.05287 / 9.80665
"""Scale height per kelvin of virtual temperature."""
_DRY_OVER_VAPOUR = 287.05287 / 461.51


def virtual_temperature_k(temperature_k: Floats, humidity_kgpkg: Floats) -> Floats:
    """Give the temperature of dry air of the same density. Unknown humidity counts as dry."""
    return temperature_k * (1 + (1 / _DRY_OVER_VAPOUR - 1) * np.nan_to_num(humidity_kgpkg))


def specific_humidity(percent: Floats, temperature_k: Floats, pressure_pa: Floats) -> Floats:
    """Convert relative humidity over water to kg/kg (Bolton 1980)."""
    saturation_pa = 611.2 * np.exp(17.67 * (temperature_k - 273.15) / (temperature_k - 29.65))
    vapour_pa = percent / 100 * saturation_pa
    return _DRY_OVER_VAPOUR * vapour_pa / (pressure_pa - (1 - _DRY_OVER_VAPOUR) * vapour_pa)


def rise_m(pressure_pa: Floats, virtual_k: Floats) -> Floats:
    """Give each level's geopotential height above the first, by the hypsometric equation."""
    layers_m = -M_PER_K * (virtual_k[1:] + virtual_k[:-1]) / 2 * np.diff(np.log(pressure_pa))
    return np.concatenate([[0.0], np.cumsum(layers_m)])
