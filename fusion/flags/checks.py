"""The tests behind the flags. The node feeds them what it measures, a route what it models."""

import math

import numpy as np

from fusion.earth.vectors import Vector, norm, row, sub
from fusion.earth.wgs84 import to_ecef
from fusion.flags.causes import Cause
from fusion.flags.loops import threshold_dbhz, tracking_load
from fusion.flags.threats import doppler_hz, echo_is_tracked, free_space_loss_db
from fusion.gnss.signals import SYSTEM_STRIDE
from fusion.integrity.adjustment import Figures
from fusion.numerics.arrays import Floats, Ints, Record
from fusion.numerics.compiled import kernel
from fusion.settings import FlagSettings

CN0, INTERFERENCE, SCINTILLATION = int(Cause.CN0), int(Cause.INTERFERENCE), int(Cause.SCINTILLATION)
MULTIPATH, DOPPLER, TRACKING = int(Cause.MULTIPATH), int(Cause.DOPPLER), int(Cause.TRACKING)
MASKING, GEOMETRY = int(Cause.MASKING), int(Cause.GEOMETRY)
PROTECTION_LEVEL, ACCURACY = int(Cause.PROTECTION_LEVEL), int(Cause.ACCURACY)
SIGNAL_CAUSES = (CN0, INTERFERENCE, SCINTILLATION, MULTIPATH, DOPPLER, TRACKING)

_KEYS = [name for name in FlagSettings.__struct_fields__ if name != "jammers"]
LIMITS_DTYPE = np.dtype((np.record, [(name, np.float64) for name in _KEYS]))
"""``[flags]`` as the kernels take it, with NaN for what is not set."""


def resolve_limits(settings: FlagSettings) -> Record:
    """Raise ``min_cn0_dbhz`` to what the loops need."""
    limits = np.array([tuple(getattr(settings, name) for name in _KEYS)], LIMITS_DTYPE)[0]
    limits.min_cn0_dbhz = max(limits.min_cn0_dbhz, threshold_dbhz(limits))
    return limits


@kernel
def signal_causes(
    limits: Record, cn0_dbhz: float, clear_dbhz: float, rate_mps: float, jerk_mps3: float
) -> int:
    """Test one signal. ``clear_dbhz`` is its C/N0 without interference; NaN fails no test."""
    causes = DOPPLER if abs(doppler_hz(rate_mps)) > limits.max_doppler_hz else 0
    if cn0_dbhz < limits.min_cn0_dbhz:
        # This is where J/S passes what is tolerable.
        return causes | CN0 | (INTERFERENCE if clear_dbhz >= limits.min_cn0_dbhz else 0)
    return causes | (TRACKING if tracking_load(limits, cn0_dbhz, jerk_mps3) > 1.0 else 0)


@kernel
def echo_causes(limits: Record, bank_rad: float, above_ground_m: float, sin_elev: float) -> int:
    """A steep bank turns the antenna toward the ground's echo."""
    exposed = abs(bank_rad) > math.radians(limits.echo_bank_deg)
    return MULTIPATH if exposed and echo_is_tracked(above_ground_m, sin_elev) else 0


@kernel
def shared_causes(causes: Ints, least: float) -> int:
    """Keep the causes that ``least`` satellites or more have."""
    shared = 0
    for cause in SIGNAL_CAUSES:
        count = 0
        for each in causes:
            count += each & cause != 0
        shared |= cause * (count >= least)
    return shared


@kernel
def level_causes(sats: Ints, least: int, figures_m: Figures, limits_m: Floats) -> int:
    """Test a sky. Each further constellation takes a satellite for its clock."""
    systems = clocks = 0
    for sat in sats:
        system = 1 << sat // SYSTEM_STRIDE
        systems, clocks = systems | system, clocks + (systems & system == 0)
    causes = GEOMETRY if len(sats) < least + max(clocks - 1, 0) else 0
    hpl_m, vpl_m, emt_m, sigma_m = figures_m
    if not (math.isfinite(hpl_m + vpl_m) and hpl_m <= limits_m[0] and vpl_m <= limits_m[1]):
        return causes | PROTECTION_LEVEL
    return causes | (ACCURACY if emt_m > limits_m[2] or sigma_m > limits_m[3] else 0)


def masking_causes(shadowed: int, open_sky: int) -> int:
    """Blame masking for a breach that the open sky does not have."""
    return MASKING if shadowed & ~open_sky else 0


def known_jammers(settings: FlagSettings) -> Floats:
    """Give a row of ECEF position and power for each."""
    table = np.empty((len(settings.jammers), 4))
    for out, each in zip(table, settings.jammers, strict=True):
        llh = math.radians(each.lat_deg), math.radians(each.lon_deg), float(each.height_m)
        out[:] = *to_ecef(llh), each.erp_dbw
    return table


@kernel
def jamming_dbw(jammers: Floats, llh: Vector) -> float:
    """Give the power of ``known_jammers`` at a place, in free space; -inf for none."""
    power_w = 0.0
    for k in range(len(jammers)):
        distance_m = max(norm(sub(to_ecef(llh), row(jammers, k))), 1.0)
        power_w += 10.0 ** (0.1 * (jammers[k, 3] - free_space_loss_db(distance_m)))
    return 10.0 * math.log10(power_w) if power_w else -math.inf
