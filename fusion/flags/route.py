"""Flags along a route. The path is known, so a caution is a warning that lies ahead."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fusion.earth.time import to_ns
from fusion.earth.vectors import dot, row
from fusion.flags import checks, threats
from fusion.flags.causes import Cause, words
from fusion.flags.checks import echo_causes, jamming_dbw, shared_causes, signal_causes
from fusion.flags.path import antenna_axis_n, toward_n
from fusion.flags.threats import cn0_dbhz, jammed_cn0_dbhz, received_dbw
from fusion.integrity.adjustment import limits_of
from fusion.numerics.arrays import Bools, Floats, Ints, Record, Records
from fusion.numerics.compiled import kernel
from fusion.operations import Operation
from fusion.settings import FlagSettings

_FIGURES = ["hpl_m", "vpl_m", "emt_m", "sigma_accuracy_m"]


class Flown(Protocol):
    """A path: times of shape (t,), the rest (t, 3)."""

    @property
    def t_ns(self) -> Ints: ...
    @property
    def llh(self) -> Floats: ...
    @property
    def vel_n_mps(self) -> Floats: ...
    @property
    def euler_rad(self) -> Floats: ...


@dataclass(frozen=True, slots=True)
class RouteSky:
    """The satellites along a route. Arrays are (t, n), and levels are ``LevelPredictor``'s."""

    sats: Ints
    azimuth_rad: Floats
    elevation_rad: Floats
    open_usable: Bools
    usable: Bools
    """What the airframe and the terrain leave of ``open_usable``."""
    open_levels: Records
    levels: Records
    range_rate_mps: Floats | None = None
    """With the aircraft's own motion. Without it, Doppler is not tested."""
    ground_height_m: Floats | None = None
    """(t,), ellipsoidal. Without it, ``flags.ground_height_m`` stands in."""


@dataclass(frozen=True, slots=True)
class RouteFlags:
    """Each row's ``Cause`` bits. No cause is in both."""

    caution: Ints
    warning: Ints

    def columns(self) -> dict[str, list[str]]:
        """Give each row's worst ``flag``, and the causes of each kind separated by spaces."""
        pairs = list(zip(self.caution.tolist(), self.warning.tolist(), strict=True))
        return {
            "flag": ["warning" if now else "caution" if soon else "" for soon, now in pairs],
            "caution": [" ".join(words(soon)) for soon, _ in pairs],
            "warning": [" ".join(words(now)) for _, now in pairs],
        }


def route_flags(
    settings: FlagSettings, operation: Operation, route: Flown, sky: RouteSky
) -> RouteFlags:
    """Test each row of a route."""
    if not settings.enabled:
        return RouteFlags(*np.zeros((2, len(route.t_ns)), np.int64))
    warning = _level_warnings(settings, operation, sky) | _signal_warnings(settings, route, sky)
    if settings.expected_s4 > settings.s4_warning:
        warning |= checks.SCINTILLATION
    caution = np.full_like(warning, checks.SCINTILLATION)
    caution *= settings.expected_s4 > settings.s4_caution
    # The next row always counts, however far apart the rows are.
    rows = np.arange(len(warning))
    last = np.searchsorted(route.t_ns, route.t_ns + to_ns(settings.look_ahead_s), "right") - 1
    last = np.minimum(np.maximum(last, rows + 1), len(rows) - 1)
    for cause in map(int, Cause):
        so_far = np.cumsum(warning & cause)
        caution |= cause * (so_far[last] > so_far)
    return RouteFlags(caution & ~warning, warning)


def _level_warnings(settings: FlagSettings, operation: Operation, sky: RouteSky) -> Ints:
    def causes(usable: Bools, levels: Records) -> list[int]:
        least, limits_m = settings.min_satellites, np.array(limits_of(operation))
        pairs = zip(usable, levels[_FIGURES].tolist(), strict=True)
        return [checks.level_causes(sky.sats[used], least, each, limits_m) for used, each in pairs]

    both = causes(sky.usable, sky.levels), causes(sky.open_usable, sky.open_levels)
    warning = np.array([a | checks.masking_causes(a, b) for a, b in zip(*both, strict=True)])
    hidden = np.count_nonzero(sky.open_usable & ~sky.usable, axis=1)
    return np.asarray(warning | checks.MASKING * (hidden >= (settings.masked_satellites or np.inf)))


def _signal_warnings(settings: FlagSettings, route: Flown, sky: RouteSky) -> Ints:
    t_s, jerk_n = (route.t_ns - route.t_ns[0]) * 1e-9, np.zeros_like(route.vel_n_mps)
    if len(t_s) > 2:
        jerk_n = np.gradient(np.gradient(route.vel_n_mps, t_s, axis=0), t_s, axis=0)
    ground_m = settings.ground_height_m if sky.ground_height_m is None else sky.ground_height_m
    above_m = route.llh[:, 2] - (math.nan if ground_m is None else ground_m)
    rate_mps = np.zeros(sky.usable.shape) if sky.range_rate_mps is None else sky.range_rate_mps
    fade_db = 0.5 * threats.peak_to_peak_fade_db(settings.expected_s4)
    limits, jammers = checks.resolve_limits(settings), checks.known_jammers(settings)
    signals = np.stack([sky.azimuth_rad, sky.elevation_rad, rate_mps, sky.usable]).copy()
    motion = np.stack([route.euler_rad, jerk_n, route.llh]).copy()
    return _test_signals(limits, settings.signal_dbw - fade_db, jammers, signals, motion, above_m)


@kernel
def _test_signals(
    limits: Record, nominal_dbw: float, jammers: Floats, sky: Floats, path: Floats, above_m: Floats
) -> Ints:
    shared = np.empty(len(above_m), np.int64)
    for i in range(len(shared)):
        causes = np.zeros(sky.shape[2], np.int64)
        euler_rad, jerk_n = row(path[0], i), row(path[1], i)
        axis_n, jammers_dbw = antenna_axis_n(euler_rad), jamming_dbw(jammers, row(path[2], i))
        for j in range(len(causes)):
            azimuth_rad, elevation_rad, rate_mps = sky[0, i, j], sky[1, i, j], sky[2, i, j]
            if not (sky[3, i, j] and elevation_rad >= math.radians(limits.signal_elevation_deg)):
                continue
            line_n = toward_n(azimuth_rad, elevation_rad)
            signal_dbw = received_dbw(nominal_dbw, elevation_rad, dot(line_n, axis_n))
            clear_dbhz = cn0_dbhz(signal_dbw)
            js_db = jammers_dbw - signal_dbw
            left_dbhz = jammed_cn0_dbhz(clear_dbhz, js_db, limits.interference_quality)
            found = signal_causes(limits, left_dbhz, clear_dbhz, rate_mps, dot(jerk_n, line_n))
            causes[j] = found | echo_causes(limits, euler_rad[0], above_m[i], -line_n[2])
        shared[i] = shared_causes(causes, limits.signal_satellites)
    return shared
