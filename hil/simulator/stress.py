"""A scenario's ``[stress]``: errors of other shapes than the navigator's model gives them."""

from typing import Annotated, Literal, TypeAlias

from msgspec import Meta

from fusion.inertial.grades import INSTABILITY_TIME_S
from fusion.settings import Section
from hil.simulator.noise import Shape

Size: TypeAlias = Annotated[float, Meta(ge=0, le=1e5)]
Time: TypeAlias = Annotated[float, Meta(ge=1, le=1e6)]


class Stress(Section, frozen=True, kw_only=True):
    """The defaults change nothing; docs/simulator.md says what each key means."""

    accel_vibration_mps_per_sqrt_h: Size = 0.0
    gyro_vibration_deg_per_sqrt_h: Size = 0.0
    tone_hz: Size = 83.0
    tone_mps2: Size = 0.0
    tone_dps: Size = 0.0
    burst_start_s: Size = 0.0
    burst_duration_s: Time = 2.0
    burst_gain: Annotated[float, Meta(ge=1, le=1000)] = 1.0
    accel_rectification_mg_per_g2: Size = 0.0
    gyro_rectification_deg_per_h_per_g2: Size = 0.0
    gravity_anomaly_mgal: Size = 0.0
    deflection_arcsec: Size = 0.0
    gravity_length_km: Annotated[float, Meta(ge=0.1, le=1e4)] = 20.0
    instability_shape: Shape | Literal["flicker"] = "gauss_markov"
    instability_time_s: Time = INSTABILITY_TIME_S
    orbit_clock_shape: Shape = "gauss_markov"
    orbit_clock_time_s: Time = 7200.0
    multipath_shape: Shape = "gauss_markov"
    multipath_time_s: Time = 25.0
    nominal_bias_m: Annotated[float, Meta(ge=-100, le=100)] = 0.0
    nominal_bias_toward: Literal["random", "north", "east", "up"] = "random"
