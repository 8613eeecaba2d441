"""From a prediction's config to everything that is known of its route."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from drivers.files.srtm import open_terrain
from fusion.earth.time import WEEK_NS, describe, nearest_in_week, to_ns
from fusion.flags.advice.advisor import Advisor
from fusion.flags.route import RouteFlags, RouteSky, route_flags
from fusion.flags.route_advice import Advised, advise_route
from fusion.gnss.signals import SYSTEM_STRIDE, System
from fusion.numerics.arrays import Floats, Ints, Records
from fusion.operations import Operation
from fusion.prediction.airframe import Obscuration
from fusion.prediction.levels import LevelPredictor
from fusion.prediction.route import Route, Vehicle, VehicleKind, resample
from fusion.prediction.route_sky import RoutePredictor, View
from fusion.prediction.windows import scan
from fusion.settings import FlagSettings
from hil.config.airframe import load_airframe
from hil.prediction.config import Prediction
from hil.prediction.constellations import LoadedConstellation, load_constellation
from hil.prediction.route_config import RouteSettings
from hil.prediction.route_file import RouteFile, read_route
from hil.prediction.start import count_ns

_MOST_ROWS = 100_000
_MOST_SCANNED_ROWS = 100_000_000
_VEHICLES: dict[str, VehicleKind] = {"aircraft": "aeroplane", "uav": "multirotor"}


@dataclass(frozen=True, slots=True)
class Levels:
    """``LEVEL_DTYPE`` rows along the route."""

    open_sky: Records
    shadowed: Records


@dataclass(frozen=True, slots=True)
class RouteResult:
    prediction: Prediction
    predictor: RoutePredictor
    recorded: bool
    sources: dict[str, str]
    view: View
    levels: Levels
    by_systems: dict[tuple[str, ...], Levels]
    """For each choice among the constellations, the fewest first."""
    ground_height_m: Floats | None
    advised: Advised
    traffic: tuple[str, ...]
    starts_ns: Ints
    """What ``route.scan_s`` asks to be scanned."""
    inputs: tuple[str, ...]
    notes: tuple[str, ...]
    terrain_notes: tuple[str, ...]
    starts: Records | None = None
    """The scan's ``START_DTYPE`` rows, once it is made."""

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.notes + self.terrain_notes

    @property
    def flags(self) -> RouteFlags:
        return self.advised.flags

    @property
    def route(self) -> Route:
        return self.view.route

    @property
    def operation(self) -> Operation:
        return self.predictor.predictor.operation


def predict_route(prediction: Prediction) -> RouteResult:
    """Predict ``[route]`` from its own start; ``scan_starts`` then tries the others."""
    file, settings = prediction.file, prediction.settings
    if (config := settings.route) is None:
        raise file.error("route", 'is missing; add [route] with source = "waypoints.csv"')
    source = str(file.locate(config.source))
    read = read_route(source, config)
    starts = math.ceil(config.scan_s / config.scan_step_s)
    _check_size(prediction, config, float(read.path.t_s[-1]), starts)
    loaded, dating = _dated_constellation(prediction, config, read)
    vehicle = _vehicle(config, settings.platform.profile)
    smoothing_s = config.smoothing_s if read.recorded else 0.0
    route = resample(read.path, loaded.start_ns, config.step_s, vehicle, smoothing_s)

    names = (config.terrain,) if isinstance(config.terrain, str) else config.terrain
    terrain, ground_m = None, None
    if names:
        paths = [os.path.realpath(file.locate(name)) for name in names]
        terrain = open_terrain(paths, config.terrain_highest_m, config.sea_tiles)
        ground_m = terrain.height_m(route.llh[:, 0], route.llh[:, 1])
    monitor = LevelPredictor(settings, config.assumptions)
    airframe = Obscuration.from_settings(load_airframe(file, settings.airframe))
    predictor = RoutePredictor(
        loaded.constellation, monitor, airframe, terrain, config.reacquisition_s
    )
    view = predictor.view(route)
    by_systems = _by_systems(predictor, view, [System[key.upper()] for key in loaded.sources])
    levels = by_systems[tuple(loaded.sources)]
    sky = RouteSky(
        *(view.sats, view.azimuth_rad, view.elevation_rad, view.in_open_sky, view.usable),
        *(levels.open_sky, levels.shadowed, predictor.range_rates_mps(view), ground_m),
    )
    rules = settings.flags or FlagSettings()
    flags = route_flags(rules, predictor.predictor.operation, route, sky)
    advisor = Advisor(settings, predictor.predictor)
    advised = advise_route(advisor, view, levels.shadowed, flags, rules.look_ahead_s)

    warnings = [*read.notes, *dating, *loaded.warnings]
    if advised.separation is not None and (advised.separation["aircraft"] < 0).all():
        first, last = map(describe, advisor.traffic.span_ns())
        warnings.append(f"the traffic is not judged: its tracks run from {first} to {last}")
    if advised.unadvised:
        warnings.append(f"the last {advised.unadvised:,} cautions have no advice; split the route")
    if settings.integrity.method == "batch":
        warnings.append("a route gives the snapshot levels of each instant, not those of a batch")
    return RouteResult(
        prediction=prediction,
        predictor=predictor,
        recorded=read.recorded,
        sources=loaded.sources,
        view=view,
        levels=levels,
        by_systems=by_systems,
        ground_height_m=ground_m,
        advised=advised,
        traffic=tuple(advisor.traffic.names),
        starts_ns=loaded.start_ns + to_ns(config.scan_step_s) * np.arange(starts),
        inputs=tuple(file.inputs),
        notes=tuple(warnings),
        terrain_notes=tuple(terrain.warnings() if terrain else ()),
    )


def scan_starts(result: RouteResult, on_progress: Callable[[], None] = lambda: None) -> RouteResult:
    """Fly the route from each of ``starts_ns``, calling ``on_progress`` after each."""
    starts = scan(result.predictor, result.route, result.starts_ns, on_progress)
    terrain = result.predictor.terrain
    return replace(
        result, starts=starts, terrain_notes=tuple(terrain.warnings() if terrain else ())
    )


def _check_size(prediction: Prediction, config: RouteSettings, span_s: float, starts: int) -> None:
    if config.step_s > span_s:
        problem = f"is {config.step_s:g} s, and the route lasts {span_s:.3g} s; give a shorter step"
        raise prediction.file.error("route.step_s", problem)
    if (rows := int(span_s / config.step_s) + 1) > _MOST_ROWS:
        problem = f"makes {rows:,} rows of {span_s:,.0f} s; give a step that makes {_MOST_ROWS:,}"
        raise prediction.file.error("route.step_s", f"{problem} or fewer")
    if rows * starts > _MOST_SCANNED_ROWS:
        problem = f"makes {starts:,} flights of {rows:,} rows, which would take hours"
        raise prediction.file.error("route.scan_step_s", f"{problem}; raise it, or route.step_s")


def _dated_constellation(
    prediction: Prediction, config: RouteSettings, read: RouteFile
) -> tuple[LoadedConstellation, list[str]]:
    """Load the satellites for the route's date, and say if that date had to be chosen."""
    settings, span_s = prediction.settings, float(read.path.t_s[-1]) + config.scan_s

    def load(start_ns: int | None) -> LoadedConstellation:
        systems = settings.gnss.systems
        return load_constellation(
            prediction.file, settings.constellations, start_ns, span_s, systems
        )

    if config.start is not None:
        return load(count_ns(config.start)), []
    if read.start_ns is not None:
        return load(read.start_ns), []
    loaded = load(None)
    if read.start_tow_ns is not None:
        week_ns = loaded.start_ns // WEEK_NS * WEEK_NS
        in_day_ns = nearest_in_week(read.start_tow_ns, loaded.start_ns)
        loaded = load(week_ns + read.start_tow_ns if week_ns == loaded.start_ns else in_day_ns)
    chosen = f"the route has no date, so it starts {describe(loaded.start_ns)}; set route.start"
    return loaded, [chosen]


def _vehicle(config: RouteSettings, profile: str) -> Vehicle:
    from_rad = math.radians(config.wind_from_deg)
    return Vehicle(
        config.vehicle or _VEHICLES.get(profile, "ground"),
        math.radians(config.angle_of_attack_deg),
        (-config.wind_mps * math.cos(from_rad), -config.wind_mps * math.sin(from_rad), 0.0),
    )


def _by_systems(
    predictor: RoutePredictor, view: View, systems: list[System]
) -> dict[tuple[str, ...], Levels]:
    """Try every choice of up to three systems; of more, add one at a time."""
    if len(systems) <= 3:
        choices = [c for n in range(len(systems)) for c in combinations(systems, n + 1)]
    else:
        choices = [tuple(systems[: n + 1]) for n in range(len(systems))]
    found = {}
    for choice in choices:
        chosen = np.isin(view.sats // SYSTEM_STRIDE, choice)
        both = predictor.open_levels(view, chosen), predictor.levels(view, chosen)
        found[tuple(system.name.lower() for system in choice)] = Levels(*both)
    return found
