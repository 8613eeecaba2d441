"""``[route]`` in a prediction's config."""

from datetime import datetime
from typing import Annotated, Literal

from msgspec import Meta

from fusion.prediction.range_errors import Assumptions
from fusion.prediction.route import VehicleKind
from fusion.settings import Section
from hil.config.toml_file import Text

SPEED_MPS = 0.1, 1000.0
BANK_DEG = 1.0, 80.0


class RouteSettings(Section, frozen=True, kw_only=True):
    """``[route]``"""

    source: Text
    kind: Literal["waypoints", "flight"] | None = None
    start: datetime | None = None
    """On the GPS scale."""
    step_s: Annotated[float, Meta(ge=0.01, le=600)] = 1.0
    speed_mps: Annotated[float, Meta(ge=SPEED_MPS[0], le=SPEED_MPS[1])] | None = None
    bank_deg: Annotated[float, Meta(ge=BANK_DEG[0], le=BANK_DEG[1])] = 25.0
    roll_rate_dps: Annotated[float, Meta(ge=0.1, le=360)] = 5.0
    smoothing_s: Annotated[float, Meta(ge=0, le=60)] = 1.0
    vehicle: VehicleKind | None = None
    angle_of_attack_deg: Annotated[float, Meta(ge=-10, le=30)] = 0.0
    wind_from_deg: Annotated[float, Meta(ge=-360, le=360)] = 0.0
    wind_mps: Annotated[float, Meta(ge=0, le=150)] = 0.0
    assumptions: Assumptions = "node"
    reacquisition_s: Annotated[float, Meta(ge=0, le=600)] = 2.0
    terrain: Text | tuple[Text, ...] = ()
    terrain_highest_m: Annotated[float, Meta(ge=-500, le=8849)] | None = None
    sea_tiles: tuple[Text, ...] = ()
    scan_s: Annotated[float, Meta(ge=0, le=31 * 86_400)] = 0.0
    scan_step_s: Annotated[float, Meta(ge=1, le=86_400)] = 300.0
