"""Threats to a signal on its way, after Sabatini et al. (2017). Angles are radians."""

import math

from fusion.gnss.signals import L1_HZ, SPEED_OF_LIGHT_MPS
from fusion.numerics.compiled import kernel

L1_WAVELENGTH_M = SPEED_OF_LIGHT_MPS / L1_HZ
CHIP_RATE_HZ = 1.023e6
NOISE_DBW_PER_HZ = -205.0
_REJECTED_DELAY_S = 1.5e-6  # a C/A correlator does not see a later echo


@kernel
def antenna_gain_db(sin_elevation: float) -> float:
    """Give the receiving antenna's gain, by the elevation above its own plane."""
    return 9.8756 * sin_elevation - 4.7567


@kernel
def attenuation_db(elevation_rad: float) -> float:
    """Give the loss in the atmosphere's gases."""
    sine = math.sin(max(elevation_rad, math.radians(3.0)))
    return 0.07 / (sine + 0.043) if elevation_rad < math.radians(10.0) else 0.035 / sine


@kernel
def cn0_dbhz(signal_dbw: float) -> float:
    """Give C/N0 against the noise of the sky and the receiver."""
    return signal_dbw - NOISE_DBW_PER_HZ


@kernel
def received_dbw(nominal_dbw: float, elevation_rad: float, sin_body_elevation: float) -> float:
    """Apply both antennas' patterns and the atmosphere to the power at an isotropic antenna."""
    transmit_db = 2.5413 * (math.sin(elevation_rad) - 1.0)
    gain_db = transmit_db + antenna_gain_db(sin_body_elevation)
    return nominal_dbw + gain_db - attenuation_db(elevation_rad)


@kernel
def tolerable_js_db(clear_dbhz: float, least_dbhz: float, quality: float) -> float:
    """Give the J/S that brings C/N0 down to ``least_dbhz``; -inf if it is there already.

    ``quality`` is 1 for narrowband, 1.5 for spread-spectrum and 2 for wideband interference.
    """
    room = 10.0 ** (-0.1 * least_dbhz) - 10.0 ** (-0.1 * clear_dbhz)
    return 10.0 * math.log10(quality * CHIP_RATE_HZ * room) if room > 0.0 else -math.inf


@kernel
def jammed_cn0_dbhz(clear_dbhz: float, js_db: float, quality: float) -> float:
    """Invert ``tolerable_js_db``."""
    jamming = 10.0 ** (0.1 * js_db) / (quality * CHIP_RATE_HZ)
    return -10.0 * math.log10(10.0 ** (-0.1 * clear_dbhz) + jamming)


@kernel
def free_space_loss_db(distance_m: float) -> float:
    """Give the spreading loss at L1."""
    return 20.0 * math.log10(4.0 * math.pi * distance_m / L1_WAVELENGTH_M)


def stand_off_m(erp_dbw: float, js_db: float, signal_dbw: float, gain_db: float = 0.0) -> float:
    """Give the distance at which a jammer causes ``js_db``; the gain is toward it, less losses."""
    excess_db = erp_dbw - js_db - signal_dbw + gain_db
    return float(L1_WAVELENGTH_M / (4.0 * math.pi) * 10.0 ** (excess_db / 20.0))


def ionosphere_delay_m(electrons_per_m2: float, frequency_hz: float = L1_HZ) -> float:
    """Give the group delay of a total electron content."""
    return 40.31 * electrons_per_m2 / frequency_hz**2


def peak_to_peak_fade_db(s4: float) -> float:
    """Give the swing of the power under scintillation."""
    return float(27.5 * s4**1.26)


def fade_share(s4: float, depth_db: float) -> float:
    """Give the share of time that a Nakagami intensity is more than ``depth_db`` down."""
    from scipy.special import gammainc  # slow to import, and no run needs it

    return float(gammainc(s4**-2, s4**-2 * 10.0 ** (-0.1 * depth_db))) if s4 > 0.0 else 0.0


@kernel
def doppler_hz(range_rate_mps: float) -> float:
    """Give the shift at L1, which is positive when approaching."""
    return -range_rate_mps / L1_WAVELENGTH_M


def echo_effect(ratio: float, phase_rad: float) -> tuple[float, float]:
    """Give the amplitude and phase error of a unit carrier with one echo of amplitude ``ratio``."""
    along, across = 1.0 + ratio * math.cos(phase_rad), ratio * math.sin(phase_rad)
    return math.hypot(along, across), math.atan2(across, along)


@kernel
def echo_is_tracked(height_m: float, sin_elevation: float) -> bool:
    """Tell whether the echo from a level surface comes soon enough to disturb a C/A code."""
    return 2.0 * height_m * sin_elevation / SPEED_OF_LIGHT_MPS < _REJECTED_DELAY_S


def error_budget_m(*parts_m: float) -> float:
    """Combine independent range errors of one confidence."""
    return math.hypot(*parts_m)
