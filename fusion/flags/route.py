"""Flags along a route. The path is known, so a caution is a warning that lies ahead."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fusion.earth.time import to_ns
from fusion.earth.vectors import dot, row
from fusion.flags import checks, threats
from fusion.flags.causes import Cause, words
from fusion.flags.checks import Limits, echo_causes, signal_causes
from fusion.flags.path import antenna_axis_n, toward_n
from fusion.flags.threats import cn0_dbhz, jammed_cn0_dbhz, received_dbw
from fusion.numerics.arrays import Bools, Floats, Ints, Records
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
        least = settings.min_satellites
        spare = (checks.spare_satellites(sky.sats[each].tolist(), least) for each in usable)
        pairs = zip(spare, levels[_FIGURES].tolist(), strict=True)
        return [checks.level_causes(operation, *pair) for pair in pairs]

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
    causes = np.zeros(sky.usable.shape, np.int64)
    _test_signals(
        causes,
        checks.resolve_limits(settings),
        settings.signal_dbw - fade_db,
        np.ascontiguousarray(np.stack([sky.azimuth_rad, sky.elevation_rad, rate_mps])),
        np.ascontiguousarray(np.stack([route.euler_rad, jerk_n])),
        np.stack([above_m, checks.jamming_dbw(settings, route.llh)]),
    )
    return checks.shared_causes(causes * sky.usable, settings.signal_satellites)


@kernel
def _test_signals(
    causes: Ints, limits: Limits, nominal_dbw: float, sky: Floats, motion: Floats, place: Floats
) -> None:
    for i in range(causes.shape[0]):
        euler_rad, jerk_n = row(motion[0], i), row(motion[1], i)
        axis_n, above_m, jamming_dbw = antenna_axis_n(euler_rad), place[0, i], place[1, i]
        for j in range(causes.shape[1]):
            azimuth_rad, elevation_rad, rate_mps = sky[0, i, j], sky[1, i, j], sky[2, i, j]
            if not elevation_rad >= limits.elevation_rad:
                continue
            line_n = toward_n(azimuth_rad, elevation_rad)
            signal_dbw = received_dbw(nominal_dbw, elevation_rad, dot(line_n, axis_n))
            clear_dbhz = cn0_dbhz(signal_dbw)
            left_dbhz = jammed_cn0_dbhz(clear_dbhz, jamming_dbw - signal_dbw, limits.quality)
            found = signal_causes(limits, left_dbhz, clear_dbhz, rate_mps, dot(jerk_n, line_n))
            causes[i, j] = found | echo_causes(limits, euler_rad[0], above_m, -line_n[2])
