"""The radio refractivity of moist air, in parts per million (Smith and Weintraub 1953)."""

from fusion.numerics.arrays import Floats


def dry_refractivity(pressure_pa: Floats, temperature_k: Floats) -> Floats:
    return 0.776 * pressure_pa / temperature_k


def wet_refractivity(pressure_pa: Floats, temperature_k: Floats, humidity_kgpkg: Floats) -> Floats:
    vapour_pa = humidity_kgpkg * pressure_pa / (0.622 + 0.378 * humidity_kgpkg)
    return 3730.0 * vapour_pa / temperature_k**2
