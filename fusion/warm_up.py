"""A few made-up seconds that take the navigator through all its code, so that it is compiled."""

from collections.abc import Iterator

import numpy as np

from fusion import measurements
from fusion.earth.time import NS_PER_S, WEEK_NS
from fusion.earth.vectors import norm, take
from fusion.earth.wgs84 import SEMI_MAJOR_M, gravity_mps2
from fusion.gnss.geometry import line_to_satellite_e
from fusion.gnss.orbits import satellite_state
from fusion.gnss.signals import L1_HZ, SPEED_OF_LIGHT_MPS
from fusion.numerics.arrays import Floats, Records
from fusion.settings import (
    BaroSettings,
    FilterSettings,
    FlagSettings,
    ImuSettings,
    IntegritySettings,
    JammerSettings,
    Settings,
)

_START_NS = 2000 * WEEK_NS
_STEP_NS = NS_PER_S // 5
_REST_S, _FAULT_S, _END_S = 4.0, 9.0, 11.0
_JAMMER = JammerSettings(lat_deg=1.0, lon_deg=1.0, height_m=0.0, erp_dbw=-100.0)
_SKY_RAD = np.radians(
    [(0, 0), (50, 0), (-50, 5), (5, 50), (0, -50), (35, 35), (-35, -35), (30, -35), (-30, 30)]
)


def warm_up_run(settings: Settings) -> tuple[Settings, Iterator[measurements.Measurement]]:
    """Give plain settings with the same sensors, and a run along the equator with one fault."""
    plain = Settings(
        imu=ImuSettings(grade="industrial") if settings.imu else None,
        baro=BaroSettings() if settings.baro else None,
        integrity=IntegritySettings(
            method=settings.integrity.method,
            adjust_estimator=settings.integrity.adjust_estimator,
            batch_span_s=4.0,  # so that the window fills
            batch_spacing_s=2.0,
            operation="lnav",
            hal_m=1.0,  # out of reach, so that the estimator is adjusted
        ),
        filter=FilterSettings(no_sideslip=True),
        flags=FlagSettings(ground_height_m=0.0, jammers=(_JAMMER,)) if settings.flags else None,
    )
    return plain, _measurements()


def _measurements() -> Iterator[measurements.Measurement]:
    orbits = np.zeros(len(_SKY_RAD), measurements.EPHEMERIS_DTYPE)
    orbits["sat"] = 1 + np.arange(len(orbits))
    orbits["toe_ns"] = orbits["toc_ns"] = _START_NS
    orbits["sqrt_a"], orbits["i0_rad"] = 5153.6, 0.5 * np.pi
    orbits["m0_rad"], orbits["omega0_rad"] = _SKY_RAD.T
    yield measurements.Ephemerides(orbits)
    for elapsed_ns in range(0, int(_END_S * NS_PER_S), _STEP_NS):
        t_ns = _START_NS + elapsed_ns + np.arange(1 - _STEP_NS, 2, _STEP_NS // 10)[1:]
        accel = np.tile([0.0, 0.0, -gravity_mps2(0.0, 0.0)], (len(t_ns), 1))
        accel[:, 0] = np.maximum((t_ns - _START_NS) * 1e-9 - _REST_S, 0.0)
        yield measurements.BaroSamples(t_ns, np.full(len(t_ns), 101_325.0))
        yield measurements.ImuSamples(t_ns, accel, np.zeros_like(accel))
        yield _epoch(orbits, elapsed_ns)


def _epoch(orbits: Records, elapsed_ns: int) -> measurements.GnssEpoch:
    elapsed_s = elapsed_ns * 1e-9
    signals = np.zeros(len(orbits), measurements.OBSERVATION_DTYPE)
    signals["sat"], signals["band"], signals["attribute"] = orbits["sat"], 1, ord("C")
    signals["frequency_hz"], signals["cn0_dbhz"], signals["carrier_cycles"] = L1_HZ, 45.0, np.nan
    before_m, after_m = (_ranges_m(orbits, elapsed_s + step_s) for step_s in (-0.01, 0.01))
    signals["pseudorange_m"] = 0.5 * (before_m + after_m)
    signals["doppler_hz"] = (before_m - after_m) / 0.02 * L1_HZ / SPEED_OF_LIGHT_MPS
    signals["pseudorange_m"][1] += 150.0 * (elapsed_s > _FAULT_S)
    return measurements.GnssEpoch(_START_NS + elapsed_ns, signals)


def _ranges_m(orbits: Records, elapsed_s: float) -> Floats:
    antenna_e = (SEMI_MAJOR_M, 0.0, max(elapsed_s - _REST_S, 0.0) ** 3 / 6.0)
    pos_e, vel_e, ranges_m = np.zeros(3), np.zeros(3), np.zeros(len(orbits))
    for row, orbit in enumerate(orbits):
        for _ in range(3):
            sent_s = elapsed_s - ranges_m[row] / SPEED_OF_LIGHT_MPS
            satellite_state(orbit, _START_NS, sent_s, pos_e, vel_e)
            ranges_m[row] = norm(line_to_satellite_e(take(pos_e, 0), antenna_e))
    return ranges_m
