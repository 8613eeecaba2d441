"""The config that the GBAS studies and ``predict airport`` share. Every key has a default."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, field

from fusion.augmentation.gbas.bias_bounds import CURVES, TABLES, Curve, Table
from fusion.augmentation.gbas.error_models import AAD, AMD, GAD
from fusion.augmentation.gbas.ground_settings import Bias, Gradient, Multiplier
from fusion.augmentation.gbas.range_budget import Ageing, RangeModel, Ranges
from fusion.augmentation.gbas.wall import ANOMALOUS, NOMINAL, Air, Wall
from fusion.settings import NonNegative, Positive, Section
from hil.config.toml_file import ConfigFile
from hil.prediction.constellations import ConstellationSettings
from hil.prediction.grid import Latitude, Longitude
from hil.prediction.start import read_start

Elevation: TypeAlias = Annotated[float, Meta(ge=5, le=90)]
Age: TypeAlias = Annotated[float, Meta(ge=0, le=600)]
Height: TypeAlias = Annotated[float, Meta(ge=-500, le=6000)]
Triple: TypeAlias = tuple[float, float, float]

_AIR_RANGES = (
    ("temperature", -60, 60, "C"),
    ("pressure", 500, 1100, "hPa"),
    ("humidity", 0, 100, "%"),
)


class AirportSettings(Section, frozen=True, kw_only=True):
    """``[airport]``"""

    lat_deg: Latitude
    lon_deg: Longitude
    height_m: Height = 0.0
    heading_deg: Annotated[float, Meta(ge=0, le=360)] = 0.0
    start: datetime | None = None
    duration_s: Annotated[float, Meta(ge=1e-3, le=1e8)] = 86_400.0
    step_s: Annotated[float, Meta(ge=1e-3, le=1e8)] = 10.0
    gps_mask_deg: Elevation = 5.0
    galileo_mask_deg: Elevation = 10.0


class PointSettings(Section, frozen=True, kw_only=True):
    """``[approach]``: one point of it."""

    height_m: Annotated[float, Meta(ge=0, le=3000)] = 60.96
    glide_path_deg: Annotated[float, Meta(ge=1, le=10)] = 2.5
    station_to_threshold_m: Annotated[float, Meta(ge=100, le=20_000)] = 5000.0
    speed_mps: Annotated[float, Meta(ge=0, le=300)] = 72.0
    fas_val_m: Positive = 10.0
    fas_lal_m: Positive = 40.0

    @property
    def to_threshold_m(self) -> float:
        return self.height_m / math.tan(math.radians(self.glide_path_deg))

    @property
    def to_station_m(self) -> float:
        return self.station_to_threshold_m + self.to_threshold_m


class ErrorSettings(Section, frozen=True, kw_only=True):
    """``[errors]``"""

    ranges: Ranges = "single"
    smoothing_s: Annotated[float, Meta(ge=1, le=3600)] = 100.0
    accuracy: Literal["A", "B", "C"] = "C"
    receivers: Annotated[int, Meta(ge=1, le=4)] = 4
    airborne_accuracy: Literal["A", "B"] = "B"
    airframe_multipath: Literal["A", "B"] = "A"
    sigma_vig_mm_per_km: Gradient = 4.0
    refractivity_sigma: Annotated[float, Meta(ge=0, le=255)] = 9.3975
    scale_height_m: Annotated[float, Meta(ge=100, le=25_500)] = 16_296.0
    ephemeris_decorrelation: Annotated[float, Meta(ge=0, le=1.275e-3)] = 1.5e-4
    k_ephemeris: Multiplier = 3.8
    dsigma_m: NonNegative = 0.0


class BoundSettings(Section, frozen=True, kw_only=True):
    """``[bounds]``"""

    curve: Literal["wall", "harmonie", "arome", "arome_10deg"] | Triple = "wall"
    table: Literal["wall", "wall_fine", "arome"] | tuple[Bias, ...] = "wall"
    inflation_mm_per_km: Annotated[float, Meta(ge=0, le=1000)] | None = None


class AgeingSettings(Section, frozen=True, kw_only=True):
    """``[ageing]``"""

    ages_s: tuple[Age, ...] = (0.5, 1.5, 2.5, 3.5, 5.0, 7.0, 10.0)
    elevations_deg: tuple[Elevation, ...] = (5.0, 10.0, 20.0, 45.0, 90.0)
    interval_s: Annotated[float, Meta(ge=0.01, le=600)] = 0.5
    code_sigma_m: NonNegative = 0.5
    carrier_sigma_m: NonNegative = 0.003
    allan_deviation: Annotated[float, Meta(ge=0, le=1e-6)] = 1e-11


class WallSettings(Section, frozen=True, kw_only=True):
    """``[wall]``"""

    anomalous: Literal["wall", "harmonie", "arome"] | Triple = "wall"
    nominal: Triple = NOMINAL


class SearchSettings(Section, frozen=True, kw_only=True):
    """``[weather]``"""

    lat_deg: tuple[Latitude, Latitude] | None = None
    lon_deg: tuple[Longitude, Longitude] | None = None
    station_height_m: Height = 0.0


class StudyConfig(Section, frozen=True, kw_only=True):
    """The whole file."""

    constellations: ConstellationSettings = field(default_factory=ConstellationSettings)
    airport: AirportSettings | None = None
    approach: PointSettings = field(default_factory=PointSettings)
    errors: ErrorSettings = field(default_factory=ErrorSettings)
    bounds: BoundSettings = field(default_factory=BoundSettings)
    ageing: AgeingSettings = field(default_factory=AgeingSettings)
    wall: WallSettings = field(default_factory=WallSettings)
    weather: SearchSettings = field(default_factory=SearchSettings)


@dataclass(frozen=True, slots=True)
class Study:
    """A checked config, and the models that it describes."""

    file: ConfigFile
    settings: StudyConfig

    @property
    def range_model(self) -> RangeModel:
        errors, point = self.settings.errors, self.settings.approach
        return RangeModel(
            ground=GAD[errors.accuracy],
            receivers=errors.receivers,
            noise=AAD[errors.airborne_accuracy],
            multipath=AMD[errors.airframe_multipath],
            sigma_vig=1e-6 * errors.sigma_vig_mm_per_km,
            refractivity_sigma=errors.refractivity_sigma,
            scale_height_m=errors.scale_height_m,
            distance_m=point.to_station_m,
            height_m=point.height_m,
            speed_mps=point.speed_mps,
        )

    @property
    def ageing(self) -> Ageing:
        errors, given = self.settings.errors, self.settings.ageing
        noise = given.code_sigma_m, given.carrier_sigma_m, given.allan_deviation
        return Ageing(errors.ranges, errors.smoothing_s, given.interval_s, *noise)

    @property
    def wall(self) -> Wall:
        air, nominal = self.settings.wall.anomalous, Air(*self.settings.wall.nominal)
        glide_path_rad = math.radians(self.settings.approach.glide_path_deg)
        return Wall(ANOMALOUS[air] if isinstance(air, str) else Air(*air), nominal, glide_path_rad)

    @property
    def curve(self) -> Curve:
        given = self.settings.bounds.curve
        return CURVES[given] if isinstance(given, str) else Curve(*given)

    @property
    def table(self) -> Table:
        given = self.settings.bounds.table
        return TABLES[given] if isinstance(given, str) else TABLES["wall_fine"]._replace(mu_m=given)


def load_study(path: str | Path | None, overrides: Iterable[str] = ()) -> Study:
    """Read a study's TOML file, if there is one. Each override is ``section.key=VALUE``."""
    file = ConfigFile(path, overrides) if path else ConfigFile("the defaults", overrides, {})
    read_start(file, "airport")
    study = Study(file, file.convert(StudyConfig))
    for key, air in (("anomalous", study.wall.anomalous), ("nominal", study.wall.nominal)):
        for value, (name, low, high, unit) in zip(air, _AIR_RANGES, strict=True):
            if not low <= value <= high:
                problem = f"has a {name} of {value:g}; give {low} to {high} {unit}"
                raise file.error(f"wall.{key}", problem)
    if not (study.curve.b_deg > 0 and all(0 <= part < 1000 for part in study.curve)):
        raise file.error("bounds.curve", "needs [A, B, C] from 0 to 1000, with B above 0")
    if len(study.table.mu_m) != len(study.table.elevation_deg):
        raise file.error("bounds.table", "needs 18 values: for 5 to 15 by 1, and 20 to 50 by 5 deg")
    for key in ("ages_s", "elevations_deg"):
        if not getattr(study.settings.ageing, key):
            raise file.error(f"ageing.{key}", "is empty; give at least one number")
    if (lat_deg := study.settings.weather.lat_deg) and lat_deg[0] > lat_deg[1]:
        raise file.error("weather.lat_deg", "runs southward; give [south, north]")
    return study
