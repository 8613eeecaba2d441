"""The ICAO standard atmosphere to 32 km, in geopotential metres. Its end layers extend outwards."""

import math

from fusion.numerics.compiled import kernel

_K_PER_M = 9.80665 / 287.05287  # standard gravity over the gas constant of air

_SEA_LEVEL_PA, _SEA_LEVEL_K, _COOLING_K_PER_M = 101_325.0, 288.15, 0.0065
_TROPOPAUSE_M, _TROPOPAUSE_K = 11_000.0, 216.65
_INVERSION_M, _WARMING_K_PER_M = 20_000.0, 0.001

_SCALE_HEIGHT_M = _TROPOPAUSE_K / _K_PER_M
_TROPOPAUSE_PA = _SEA_LEVEL_PA * (_TROPOPAUSE_K / _SEA_LEVEL_K) ** (_K_PER_M / _COOLING_K_PER_M)
_INVERSION_PA = _TROPOPAUSE_PA * math.exp((_TROPOPAUSE_M - _INVERSION_M) / _SCALE_HEIGHT_M)


@kernel
def pressure_altitude_m(pressure_pa: float) -> float:
    """Give the altitude at which the standard atmosphere has this pressure; NaN if not positive."""
    if pressure_pa >= _TROPOPAUSE_PA:
        ratio = (pressure_pa / _SEA_LEVEL_PA) ** (_COOLING_K_PER_M / _K_PER_M)
        return _SEA_LEVEL_K * (1.0 - ratio) / _COOLING_K_PER_M
    if pressure_pa >= _INVERSION_PA:
        return _TROPOPAUSE_M + _SCALE_HEIGHT_M * math.log(_TROPOPAUSE_PA / pressure_pa)
    if pressure_pa > 0.0:
        ratio = (_INVERSION_PA / pressure_pa) ** (_WARMING_K_PER_M / _K_PER_M)
        return _INVERSION_M + _TROPOPAUSE_K * (ratio - 1.0) / _WARMING_K_PER_M
    return math.nan


@kernel
def standard_pressure_pa(altitude_m: float) -> float:
    """Give the standard pressure at an altitude."""
    if altitude_m <= _TROPOPAUSE_M:
        ratio = 1.0 - _COOLING_K_PER_M * altitude_m / _SEA_LEVEL_K
        return _SEA_LEVEL_PA * ratio ** (_K_PER_M / _COOLING_K_PER_M)
    if altitude_m <= _INVERSION_M:
        return _TROPOPAUSE_PA * math.exp((_TROPOPAUSE_M - altitude_m) / _SCALE_HEIGHT_M)
    ratio = 1.0 + _WARMING_K_PER_M * (altitude_m - _INVERSION_M) / _TROPOPAUSE_K
    return _INVERSION_PA * ratio ** (-_K_PER_M / _WARMING_K_PER_M)
