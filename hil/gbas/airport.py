"""GBAS availability at one point of an airport's approach, under each bias bound."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import msgspec
import numpy as np

from fusion.augmentation.gbas import availability
from fusion.augmentation.gbas.bias_bounds import BOUNDS, WALL_GRADIENT_SIGMAS, BiasBound, BiasMethod
from fusion.augmentation.gbas.levels import lateral_limit_m, vertical_limit_m
from fusion.earth.time import to_calendar
from fusion.numerics.arrays import Floats, Ints
from fusion.prediction.windows import runs
from hil.gbas.study_config import AirportSettings, Study
from hil.prediction.constellations import LoadedConstellation, load_constellation
from hil.prediction.grid import MapSettings, count_times, times_ns

CHUNK = 4096
"""Epochs at a time."""

_MOST_EPOCHS = 1_000_000
_METHODS: tuple[BiasMethod, ...] = ("none", *BOUNDS)


@dataclass(frozen=True, slots=True)
class AirportPlan:
    study: Study
    airport: AirportSettings
    sky: LoadedConstellation
    t_ns: Ints
    cases: tuple[availability.Case, ...]
    limits_m: tuple[float, float]
    """VAL and LAL."""
    warnings: list[str]

    @property
    def chunks(self) -> list[Ints]:
        return np.split(self.t_ns, range(CHUNK, len(self.t_ns), CHUNK))


class BoundSummary(msgspec.Struct):
    """A level is ``None`` where there is none."""

    availability_percent: float
    mean_vpl_m: float | None
    worst_vpl_m: float | None
    worst_lpl_m: float | None
    outages: int
    longest_outage_s: float


class AirportSummary(msgspec.Struct):
    """``summary.json``"""

    bounds: dict[str, BoundSummary]
    val_m: float
    lal_m: float
    inflated_sigma_vig_mm_per_km: float | None
    constellations: dict[str, str]
    start_gps: str
    epochs: int
    warnings: list[str]


@dataclass(frozen=True, slots=True)
class AirportResult:
    plan: AirportPlan
    levels_m: Floats
    """VPL and LPL, (cases, epochs, 2)."""
    satellites: Ints
    summary: AirportSummary


def plan_airport(study: Study) -> AirportPlan:
    """Check the config against itself and load the satellites, before any work."""
    file, settings = study.file, study.settings
    if (airport := settings.airport) is None:
        raise file.error("airport", "is missing; add [airport] with lat_deg and lon_deg")
    for system in ("glonass", "beidou", "qzss"):
        if (getattr(settings.constellations, system) or "none").lower() != "none":
            raise file.error(f"constellations.{system}", "has no GBAS service; give gps or galileo")
    span = MapSettings(start=airport.start, duration_s=airport.duration_s, step_s=airport.step_s)
    if (epochs := count_times(span)) > _MOST_EPOCHS:
        problem = f"gives {epochs:,} epochs, and {_MOST_EPOCHS:,} is the most; give a longer step"
        raise file.error("airport.step_s", problem)
    sky = load_constellation(file, settings.constellations, span.start_ns, span.duration_s)
    lowest_deg = min(getattr(airport, f"{system}_mask_deg") for system in sky.sources)
    if settings.bounds.curve == "arome_10deg" and lowest_deg < 10:
        raise file.error("bounds.curve", "holds only above 10 degrees; raise the airport's masks")
    point, errors = settings.approach, settings.errors
    glide_path_rad = math.radians(point.glide_path_deg)
    ephemeris = errors.ephemeris_decorrelation, errors.k_ephemeris
    protection = availability.Protection(glide_path_rad, *ephemeris, errors.dsigma_m)
    threat = study.curve, study.table, _gradient_sigma(study, len(sky.sources))
    flight = errors.ranges, errors.smoothing_s, study.range_model, protection
    cases = [availability.Case(BiasBound(method, *threat), *flight) for method in _METHODS]
    warnings = list(sky.warnings)
    is_published = isinstance(settings.bounds.curve, str) or isinstance(settings.bounds.table, str)
    if is_published and point.station_to_threshold_m > 5000:
        warnings.append(
            "the published curves and tables are for a station within 5 km of the threshold; "
            "`navfuse gbas wall` and `weather` fit others"
        )
    limits_m = (
        vertical_limit_m(point.fas_val_m, point.height_m),
        lateral_limit_m(point.fas_lal_m, point.to_threshold_m),
    )
    possible = tuple(case for case in cases if case.is_possible)
    t_ns = times_ns(span, sky.start_ns)
    return AirportPlan(study, airport, sky, t_ns, possible, limits_m, warnings)


def predict_airport(plan: AirportPlan, advance: Callable[[], None]) -> AirportResult:
    """``advance`` is called after each of the plan's chunks."""
    airport, parts = plan.airport, []
    height_m = airport.height_m + plan.study.settings.approach.height_m
    place = availability.Place(
        np.array([*np.radians([airport.lat_deg, airport.lon_deg]), height_m]),
        math.radians(airport.heading_deg),
        (math.radians(airport.gps_mask_deg), math.radians(airport.galileo_mask_deg)),
    )
    for t_ns in plan.chunks:
        parts.append(availability.levels_over_m(plan.cases, place, plan.sky.constellation, t_ns))
        advance()
    levels_m = np.concatenate([own_m for own_m, _ in parts], axis=1)
    bounds: dict[str, BoundSummary] = {
        case.bound.method: _summary(plan, own_m)
        for case, own_m in zip(plan.cases, levels_m, strict=True)
    }
    inflated = (1e6 * case.sigma_vig for case in plan.cases if case.bound.method == "inflation")
    span = to_calendar(plan.sky.start_ns).isoformat(), len(plan.t_ns)
    summary = AirportSummary(
        bounds, *plan.limits_m, next(inflated, None), plan.sky.sources, *span, plan.warnings
    )
    return AirportResult(plan, levels_m, np.concatenate([count for _, count in parts]), summary)


def _gradient_sigma(study: Study, systems: int) -> float:
    if (given := study.settings.bounds.inflation_mm_per_km) is not None:
        return 1e-6 * given
    threshold_m = study.settings.approach.station_to_threshold_m
    if threshold_m > 10_000 and study.settings.errors.ranges == "single":
        problem = "is needed beyond 10 km to the threshold; `navfuse gbas wall` gives one"
        raise study.file.error("bounds.inflation_mm_per_km", problem)
    return WALL_GRADIENT_SIGMAS[5 if threshold_m <= 5000 else 10, 12 * systems]


def _summary(plan: AirportPlan, levels_m: Floats) -> BoundSummary:
    is_out = np.any(levels_m > plan.limits_m, axis=1)
    outages = [run.stop - run.start for run in runs(is_out)]
    longest_s = float(max(outages, default=0) * plan.airport.step_s)
    vpl_m = levels_m[np.isfinite(levels_m[:, 0]), 0]
    mean_m = float(vpl_m.mean()) if len(vpl_m) else None
    worst_vpl_m, worst_lpl_m = (m if m < math.inf else None for m in levels_m.max(axis=0).tolist())
    percent = availability.available_percent(levels_m, plan.limits_m)
    return BoundSummary(percent, mean_m, worst_vpl_m, worst_lpl_m, len(outages), longest_s)
