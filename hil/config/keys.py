"""The keys of a rig's config: the navigator's settings, and those of ports, files and outputs."""

import datetime
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias

from msgspec import Meta, field

from drivers.files.sensor_columns import COLUMNS, declare
from drivers.samples import IMU_FIRST
from fusion.earth.time import to_ns
from fusion.sensors import SENSORS
from fusion.settings import CorrectionsSettings, GnssSettings, Section, Settings
from hil.config.advice import AdviceConfig
from hil.config.airframe import AirframeConfig
from hil.config.toml_file import Text

DEFAULT_BAUD = 115_200

Baud: TypeAlias = Annotated[int, Meta(ge=50, le=100_000_000)]


class GnssConfig(GnssSettings, frozen=True, kw_only=True):
    """``[gnss]``"""

    source: Text
    baud: Baud | None = None
    format: str = "auto"
    configure: bool = False
    navigation: tuple[Text, ...] = ()
    date: datetime.date | None = None
    warm_start: bool = True
    latency_s: Annotated[float, Meta(ge=0, le=1)] | None = None


_OWN_KEYS: dict[str, list[Any]] = {
    "imu": [("span_type", Annotated[int, Meta(ge=1, le=255)] | None, None)],
    "baro": [("weather", tuple[Text, ...] | None, None)],
}


def _sensor_config(sensor: str) -> Any:
    """``[imu]`` and its like: the sensor's settings, and where its samples come from."""
    keys = [
        ("source", Text),
        ("baud", Baud | None, None),
        ("format", str, "auto"),
        ("configure", bool, False),
        ("configure_flash", bool, False),
        *_OWN_KEYS.get(sensor, ()),
        ("columns", COLUMNS[sensor], field(default_factory=COLUMNS[sensor])),
    ]
    return declare(__name__, f"{sensor.title()}Config", SENSORS[sensor].settings, keys)


class CorrectionsConfig(CorrectionsSettings, frozen=True, kw_only=True):
    """``[corrections]``"""

    source: Text | None = None
    baud: Baud | None = None
    format: str = "auto"
    configure: bool = False
    products: tuple[Text, ...] = ()


class OutputConfig(Section, frozen=True, kw_only=True):
    """``[output]``"""

    endpoint: Text = "tcp://127.0.0.1:5556"
    keys: Text | None = None
    nmea: Text | None = None
    nmea_baud: Baud = DEFAULT_BAUD
    nmea_rate_hz: Annotated[float, Meta(ge=0.01, le=50)] = 5.0
    nmea_talker: Literal["GN", "GP"] = "GN"
    record: bool = True
    log_dir: Text | None = None
    log_part_mb: Annotated[float, Meta(ge=0.01, le=1e6)] = 500.0


if TYPE_CHECKING:
    _WithSensors = Settings
else:
    _sections = [(sensor, _sensor_config(sensor) | None, None) for sensor in IMU_FIRST]
    _WithSensors = declare(__name__, "_WithSensors", Settings, _sections)


class RigConfig(_WithSensors, frozen=True, kw_only=True):
    """The whole file. It serves as the navigator's settings as it is."""

    gnss: GnssConfig
    output: OutputConfig = field(default_factory=OutputConfig)
    airframe: AirframeConfig = field(default_factory=AirframeConfig)
    advice: AdviceConfig = field(default_factory=AdviceConfig)
    corrections: CorrectionsConfig = field(default_factory=CorrectionsConfig)


def sensors_of(settings: Settings) -> dict[str, Any]:
    """Give the section of each sensor that is there."""
    return {sensor: section for sensor in IMU_FIRST if (section := getattr(settings, sensor))}


def time_offsets_ns(settings: Settings) -> dict[str, int]:
    """Give what is added to each sensor's stamps."""
    return {name: to_ns(section.time_offset_s) for name, section in sensors_of(settings).items()}
