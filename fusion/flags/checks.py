"""The tests behind the flags. The node feeds them what it measures, a route what it models."""

import math
from typing import NamedTuple

import numpy as np

from fusion.earth.wgs84 import to_ecef
from fusion.flags.causes import Cause
from fusion.flags.loops import Loops, threshold_dbhz, tracking_load
from fusion.flags.threats import doppler_hz, echo_is_tracked, free_space_loss_db
from fusion.gnss.signals import SYSTEM_STRIDE
from fusion.numerics.arrays import Floats, Ints
from fusion.numerics.compiled import kernel
from fusion.operations import Operation
from fusion.settings import FlagSettings

CN0, INTERFERENCE, SCINTILLATION = int(Cause.CN0), int(Cause.INTERFERENCE), int(Cause.SCINTILLATION)
MULTIPATH, DOPPLER, TRACKING = int(Cause.MULTIPATH), int(Cause.DOPPLER), int(Cause.TRACKING)
MASKING, GEOMETRY = int(Cause.MASKING), int(Cause.GEOMETRY)
PROTECTION_LEVEL, ACCURACY = int(Cause.PROTECTION_LEVEL), int(Cause.ACCURACY)
SIGNAL_CAUSES = (CN0, INTERFERENCE, SCINTILLATION, MULTIPATH, DOPPLER, TRACKING)


class Limits(NamedTuple):
    """``[flags]`` as the kernels take it."""

    loops: Loops
    cn0_dbhz: float
    doppler_hz: float
    echo_bank_rad: float
    elevation_rad: float
    quality: float
    multipath_m: float
    s4_caution: float
    s4_warning: float


def resolve_limits(settings: FlagSettings) -> Limits:
    loops = Loops(*(float(getattr(settings, name)) for name in Loops._fields))
    return Limits(
        loops,
        float(max(settings.min_cn0_dbhz, threshold_dbhz(loops))),
        float(settings.max_doppler_hz),
        math.radians(settings.echo_bank_deg),
        math.radians(settings.signal_elevation_deg),
        float(settings.interference_quality),
        float(settings.multipath_m),
        float(settings.s4_caution),
        float(settings.s4_warning),
    )


@kernel
def signal_causes(
    limits: Limits, cn0_dbhz: float, clear_dbhz: float, rate_mps: float, jerk_mps3: float
) -> int:
    """Test one signal. ``clear_dbhz`` is its C/N0 without interference; NaN fails no test."""
    causes = DOPPLER if abs(doppler_hz(rate_mps)) > limits.doppler_hz else 0
    if cn0_dbhz < limits.cn0_dbhz:
        # This is where J/S passes what is tolerable.
        return causes | CN0 | (INTERFERENCE if clear_dbhz >= limits.cn0_dbhz else 0)
    return causes | (TRACKING if tracking_load(limits.loops, cn0_dbhz, jerk_mps3) > 1.0 else 0)


@kernel
def echo_causes(limits: Limits, bank_rad: float, above_ground_m: float, sin_elev: float) -> int:
    """A steep bank turns the antenna toward the ground's echo."""
    exposed = abs(bank_rad) > limits.echo_bank_rad and echo_is_tracked(above_ground_m, sin_elev)
    return MULTIPATH if exposed else 0


def shared_causes(causes: Ints, least: int) -> Ints:
    """Keep the causes that ``least`` satellites or more have; those are the last axis."""
    bits = np.array(SIGNAL_CAUSES)
    return np.asarray((np.count_nonzero(causes[..., None] & bits, axis=-2) >= least) @ bits)


def spare_satellites(sats: list[int], least: int) -> int:
    """Count those beyond ``least``. Each further constellation takes one for its clock."""
    return len(sats) - least - max(len({sat // SYSTEM_STRIDE for sat in sats}) - 1, 0)


def level_causes(operation: Operation, spare: int, figures_m: tuple[float, ...]) -> int:
    """Test a sky by its HPL, VPL, EMT and accuracy. A level that is not finite is none."""
    hpl_m, vpl_m, emt_m, sigma_m = figures_m
    causes = GEOMETRY if spare < 0 else 0
    if not (math.isfinite(hpl_m + vpl_m) and hpl_m <= operation.hal_m and vpl_m <= operation.val_m):
        return causes | PROTECTION_LEVEL
    coarse = emt_m > operation.emt_m or sigma_m > operation.sigma_accuracy_m
    return causes | (ACCURACY if coarse else 0)


def masking_causes(shadowed: int, open_sky: int) -> int:
    """Blame masking for a breach that the open sky does not have."""
    return MASKING if shadowed & ~open_sky else 0


def jamming_dbw(settings: FlagSettings, llh: Floats) -> Floats:
    """Give the known jammers' power at places of shape (t, 3), in free space; -inf for none."""
    if not settings.jammers:
        return np.full(len(llh), -np.inf)
    pos_e, power_w = np.array([to_ecef(tuple(each)) for each in llh.tolist()]), np.zeros(len(llh))
    for jammer in settings.jammers:
        place = math.radians(jammer.lat_deg), math.radians(jammer.lon_deg), float(jammer.height_m)
        distance_m = np.maximum(np.linalg.norm(pos_e - to_ecef(place), axis=1), 1.0)
        power_w += 10.0 ** (0.1 * (jammer.erp_dbw - free_space_loss_db(distance_m)))
    return 10.0 * np.log10(power_w)
