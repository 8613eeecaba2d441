"""The keys of a rig's config: the navigator's settings, and those of ports, files and outputs."""

import datetime
from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, field

from drivers.files.sensor_columns import BaroColumns, ImuColumns
from fusion.settings import (
    BaroSettings,
    CorrectionsSettings,
    GnssSettings,
    ImuSettings,
    Section,
    Settings,
)
from hil.config.advice import AdviceConfig
from hil.config.airframe import AirframeConfig

DEFAULT_BAUD = 115_200

Text: TypeAlias = Annotated[str, Meta(pattern=r"\A[^\x00]+\Z")]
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


class ImuConfig(ImuSettings, frozen=True, kw_only=True):
    """``[imu]``"""

    source: Text
    baud: Baud | None = None
    format: str = "auto"
    configure: bool = False
    configure_flash: bool = False
    span_type: Annotated[int, Meta(ge=1, le=255)] | None = None
    columns: ImuColumns = field(default_factory=ImuColumns)


class BaroConfig(BaroSettings, frozen=True, kw_only=True):
    """``[baro]``"""

    source: Text
    baud: Baud | None = None
    format: str = "auto"
    configure: bool = False
    configure_flash: bool = False
    weather: tuple[Text, ...] | None = None
    columns: BaroColumns = field(default_factory=BaroColumns)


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


class RigConfig(Settings, frozen=True, kw_only=True):
    """The whole file. It serves as the navigator's settings as it is."""

    gnss: GnssConfig
    imu: ImuConfig | None = None
    baro: BaroConfig | None = None
    output: OutputConfig = field(default_factory=OutputConfig)
    airframe: AirframeConfig = field(default_factory=AirframeConfig)
    advice: AdviceConfig = field(default_factory=AdviceConfig)
    corrections: CorrectionsConfig = field(default_factory=CorrectionsConfig)
