"""A receiver's tracking loops under noise and motion (Sabatini et al. 2017; Ward et al. 2006).

The phase loop is of the third order and the frequency loop of the second. The code loop is
aided by the carrier, so the motion does not stress it. ``loops`` is a record of ``[flags]``.
"""

import math

from fusion.flags.threats import L1_WAVELENGTH_M
from fusion.gnss.signals import L1_HZ
from fusion.numerics.arrays import Record
from fusion.numerics.compiled import kernel

_PLL_LIMIT_DEG = 15.0  # one sigma
_SECOND_ORDER_BANDWIDTH = 0.53  # in Hz, for each rad/s of natural frequency


@kernel
def carrier_deg(length_m: float) -> float:
    """Turn a length, or one of its derivatives, into phase at L1."""
    return 360.0 * length_m / L1_WAVELENGTH_M


@kernel
def allan_jitter_deg(allan_deviation: float, bandwidth_hz: float) -> float:
    return 160.0 * allan_deviation * L1_HZ / bandwidth_hz


@kernel
def pll_stress_deg(jerk_mps3: float, bandwidth_hz: float) -> float:
    return 0.4828 * carrier_deg(abs(jerk_mps3)) / bandwidth_hz**3


@kernel
def pll_load(loops: Record, cn0_hz: float, jerk_mps3: float) -> float:
    """Give the phase error over its limit."""
    squaring = 1.0 + 1.0 / (2.0 * loops.integration_s * cn0_hz)
    thermal_deg = math.degrees(math.sqrt(loops.pll_hz / cn0_hz * squaring))
    allan_deg = allan_jitter_deg(loops.allan_deviation, loops.pll_hz)
    jitter_deg = math.sqrt(thermal_deg**2 + loops.vibration_deg**2 + allan_deg**2)
    return (jitter_deg + pll_stress_deg(jerk_mps3, loops.pll_hz) / 3.0) / _PLL_LIMIT_DEG


@kernel
def fll_load(loops: Record, cn0_hz: float, jerk_mps3: float) -> float:
    """Give the frequency error over its limit, with the jitter of a loop near its threshold."""
    step_s = loops.integration_s
    spread = math.sqrt(8.0 * loops.fll_hz / cn0_hz * (1.0 + 1.0 / (step_s * cn0_hz)))
    natural_radps = loops.fll_hz / _SECOND_ORDER_BANDWIDTH
    stress_hz = carrier_deg(abs(jerk_mps3)) / (360.0 * natural_radps**2)
    return (3.0 * spread / (2.0 * math.pi * step_s) + stress_hz) * 4.0 * step_s


@kernel
def dll_load(loops: Record, cn0_hz: float) -> float:
    """Give the code error over its limit, for dedicated early and late correlators."""
    d = loops.spacing_chips
    squaring = 2.0 * (1.0 - d) + 4.0 * d / (loops.integration_s * cn0_hz)
    return 3.0 * math.sqrt(2.0 * d * d * loops.dll_hz / cn0_hz * squaring) / d


@kernel
def tracking_load(loops: Record, cn0_dbhz: float, jerk_mps3: float) -> float:
    """Give the worst loop's error over its limit: above 1, lock is in danger."""
    cn0_hz = 10.0 ** (0.1 * cn0_dbhz)
    carrier = max(pll_load(loops, cn0_hz, jerk_mps3), fll_load(loops, cn0_hz, jerk_mps3))
    return max(carrier, dll_load(loops, cn0_hz))


def threshold_dbhz(loops: Record) -> float:
    """Give the least C/N0 at which all three loops hold at rest."""
    low, high = 0.0, 100.0
    while high - low > 1e-3:
        middle = 0.5 * (low + high)
        low, high = (middle, high) if tracking_load(loops, middle, 0.0) > 1.0 else (low, middle)
    return high
