"""A map of availability: its plan, checked before any work, and its figures."""

import math
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import msgspec
import numpy as np

from fusion.earth.time import to_calendar
from fusion.errors import InputError
from fusion.numerics.arrays import Floats, Records
from fusion.prediction.levels import FIGURES, LevelPredictor
from fusion.prediction.world import bytes_needed, coverage_percent, survey
from hil.prediction.config import Prediction
from hil.prediction.constellations import LoadedConstellation, load_constellation
from hil.prediction.grid import Grid, count_times, grid_of, times_ns

_USUAL_PERCENT = (95.0, 99.0, 99.5, 99.9, 100.0)
_OUTPUT_BYTES_PER_SITE = 300  # its line of the table, as text and encoded
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class Spread(msgspec.Struct):
    """A figure over the area. JSON has no infinity, so no figure and no limit are ``None``."""

    median: float | None
    worst: float | None
    limit: float | None


class Summary(msgspec.Struct, kw_only=True):
    """``summary.json``; docs/prediction.md defines each field."""

    coverage_percent: float
    required_availability_percent: float
    coverage_by_availability: dict[str, float]
    mean_availability_percent: float
    least_availability_percent: float
    vpl_m: Spread
    hpl_m: Spread
    emt_m: Spread
    sigma_accuracy_m: Spread
    method: str
    operation: str
    assumptions: str
    baro: bool
    constellations: dict[str, str]
    without: tuple[str, ...]
    satellites: int
    start_gps: str
    sites: int
    epochs: int
    geometries: int
    warnings: list[str]


@dataclass(frozen=True, slots=True)
class MapPlan:
    """All that a map is made from."""

    prediction: Prediction
    sky: LoadedConstellation
    predictor: LevelPredictor
    grid: Grid
    epochs: int

    @property
    def almanacs(self) -> list[str]:
        paths = map(self.prediction.file.locate, self.sky.sources.values())
        return [str(path) for path in paths if path.is_file()]

    @property
    def size(self) -> str:
        grid = self.grid
        return (
            f"{grid.rows:,} x {grid.columns:,} = {grid.sites:,} sites at {self.epochs:,} epochs, "
            f"{grid.sites * self.epochs:,} geometries"
        )


@dataclass(frozen=True, slots=True)
class WorldMap:
    """``sites`` is (rows, columns) of ``SITE_DTYPE``."""

    plan: MapPlan
    sites: Records
    summary: Summary


def plan_map(prediction: Prediction) -> MapPlan:
    """Load the satellites, and refuse a map that this computer cannot hold."""
    file, settings = prediction.file, prediction.settings
    span, grid = settings.map, grid_of(file, settings.map)
    sky = load_constellation(
        file, settings.constellations, span.start_ns, span.duration_s, settings.gnss.systems
    )
    try:
        predictor = LevelPredictor(settings, span.assumptions)
        plan = MapPlan(prediction, sky, predictor, grid, count_times(span))
        needed = bytes_needed(sky.constellation, predictor, grid.sites, plan.epochs)
    except InputError as error:
        raise InputError(f"{file.path}: {error}") from None
    needed += grid.sites * _OUTPUT_BYTES_PER_SITE
    if needed > (limit := memory_bytes()):
        raise file.error(
            "map",
            f"is too large: {plan.size}, need {needed / 1e9:,.1f} GB of memory, and there are "
            f"{limit / 1e9:,.1f} GB; raise map.grid_deg or map.step_s, or give a region with "
            "map.lat_deg and map.lon_deg",
        )
    return plan


def memory_bytes() -> int:
    """Give the computer's memory, or a container's share of it."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for name in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text()))
    return min(limits)


def warm_up(plan: MapPlan) -> None:
    """Compile the kernels of this map's method."""
    survey(plan.sky.constellation, plan.predictor, np.zeros((1, 3)), np.array([plan.sky.start_ns]))


def make_map(
    plan: MapPlan, progress: Callable[[int], None] | None = None, workers: int | None = None
) -> WorldMap:
    """``progress`` is told of each site that is done. By default every core works."""
    span, grid = plan.prediction.settings.map, plan.grid
    llh, t_ns = grid.llh(span.height_m), times_ns(span, plan.sky.start_ns)
    sites = survey(
        plan.sky.constellation, plan.predictor, llh, t_ns, span.availability_percent,
        progress, workers,
    )  # fmt: skip
    return WorldMap(plan, sites.reshape(grid.rows, grid.columns), _summary(plan, llh[:, 0], sites))


def _summary(plan: MapPlan, lat_rad: Floats, sites: Records) -> Summary:
    settings, available = plan.prediction.settings, sites["availability_percent"]
    required, area = settings.map.availability_percent, np.cos(lat_rad)
    operation = plan.predictor.operation
    limits = operation.hal_m, operation.val_m, operation.emt_m, operation.sigma_accuracy_m
    hpl, vpl, emt, accuracy = (
        _spread(sites[name], area, limit) for name, limit in zip(FIGURES, limits, strict=True)
    )
    coverage = {
        percent: round(coverage_percent(lat_rad, available, percent), 4)
        for percent in sorted({*_USUAL_PERCENT, required})
    }
    warnings = list(plan.sky.warnings)
    if vpl.median is None and not available.any():
        warnings.append(
            "most sites have no protection level: too few satellites are in view, or the fault "
            "of a whole constellation (p_const) needs a second one to monitor it"
        )
    return Summary(
        coverage_percent=coverage[required],
        required_availability_percent=required,
        coverage_by_availability={f"{percent:.10g}": share for percent, share in coverage.items()},
        mean_availability_percent=round(float(np.average(available, weights=area)), 4),
        least_availability_percent=round(float(available.min()), 4),
        vpl_m=vpl,
        hpl_m=hpl,
        emt_m=emt,
        sigma_accuracy_m=accuracy,
        method=plan.predictor.tuning.method,
        operation=settings.integrity.operation,
        assumptions=settings.map.assumptions,
        baro=settings.baro is not None,
        constellations=plan.sky.sources,
        without=settings.constellations.without,
        satellites=len(plan.sky.constellation.sats),
        start_gps=to_calendar(plan.sky.start_ns).isoformat(),
        sites=len(sites),
        epochs=plan.epochs,
        geometries=len(sites) * plan.epochs,
        warnings=warnings,
    )


def _spread(values_m: Floats, area: Floats, limit_m: float) -> Spread:
    median_m = np.quantile(values_m, 0.5, weights=area, method="inverted_cdf")
    figures = float(median_m), float(values_m.max()), limit_m
    return Spread(*(round(each, 3) if math.isfinite(each) else None for each in figures))
