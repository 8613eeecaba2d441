"""A prediction's config: the navigator's settings with constellations, a grid and a route."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from msgspec import field, structs

from fusion.settings import Settings
from hil.config.advice import AdviceConfig, load_advice
from hil.config.airframe import AirframeConfig
from hil.config.toml_file import ConfigFile
from hil.prediction.constellations import ConstellationSettings
from hil.prediction.grid import MapSettings
from hil.prediction.route_config import RouteSettings
from hil.prediction.start import read_start

_ONLY_IN_RIGS = ("imu", "filter")


class PredictionConfig(Settings, frozen=True, kw_only=True):
    """The whole file. It serves as the level predictor's settings as it is."""

    constellations: ConstellationSettings = field(default_factory=ConstellationSettings)
    map: MapSettings = field(default_factory=MapSettings)
    airframe: AirframeConfig = field(default_factory=AirframeConfig)
    advice: AdviceConfig = field(default_factory=AdviceConfig)
    route: RouteSettings | None = None


@dataclass(frozen=True, slots=True)
class Prediction:
    """A checked config. ``file`` locates its paths and words its errors."""

    file: ConfigFile
    settings: PredictionConfig


def load_prediction(path: str | Path, overrides: Iterable[str] = ()) -> Prediction:
    """Read a prediction's TOML file. Each override is ``section.key=VALUE``, as for ``--set``."""
    return prediction_from(ConfigFile(path, overrides))


def prediction_from(file: ConfigFile) -> Prediction:
    for name in _ONLY_IN_RIGS:
        if name in file.tables:
            raise file.error(name, f"is for rigs, and a prediction has no IMU; remove [{name}]")
    read_start(file, "map")
    read_start(file, "route")
    settings = file.convert(PredictionConfig)
    if settings.integrity.method == "inertial":
        problem = 'cannot be "inertial" in a prediction; give "snapshot", "batch" or "raim"'
        raise file.error("integrity.method", problem)
    return Prediction(file, structs.replace(settings, advice=load_advice(file, settings.advice)))
