"""The weather-corrected barometer as one more source for the monitors."""

from dataclasses import dataclass

from fusion.gnss.signals import satellite_name

BARO = -1
"""Stands where a satellite's number would."""


@dataclass(frozen=True)
class BaroSupport:
    """The error and threat model of Simonetti and Garcia Crespillo (2024)."""

    sigma_integrity_m: float = 15.0
    sigma_accuracy_m: float = 4.465
    b_nom_m: float = 1.2
    p_fault: float = 1.55e-4


@dataclass(frozen=True, slots=True)
class BaroHeight:
    """The antenna's height above the ellipsoid at an epoch, by the barometer."""

    height_m: float
    integrity_m2: float
    accuracy_m2: float
    bias_m: float
    prior: float


def source_name(source: int) -> str:
    return "baro" if source == BARO else satellite_name(source)
