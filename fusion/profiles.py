"""Platform profiles: how a vehicle moves and what its surroundings do to the measurements."""

from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

from fusion.settings import ProfileName, Section, Settings

T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class Profile:
    """One platform's defaults. A setting of the same name overrides a field."""

    # Motion, where no aligned IMU carries the solution: acceleration is a Gauss-Markov process.
    acceleration_sigma_mps2: float
    acceleration_time_s: float
    turn_sigma_radps: float
    max_turn_radps: float
    max_rest_tilt_deg: float
    no_sideslip: bool = False
    vibration_mps_per_sqrt_s: float
    """Velocity noise that shaking and flexing add to the accelerometers' own."""
    rocking_deg_per_sqrt_h: float = 0.0
    jolting_mps_per_sqrt_s: float = 0.0
    """What real motion puts into the IMU's whole spectrum, so that it would pass for noise."""

    elevation_mask_deg: float
    ionosphere: str
    smoothing_s: float = 100.0
    code_sigma_m: float | None
    """Of a strong, unsmoothed code from the zenith. ``None`` selects ARAIM's airborne models."""
    smoothed_fraction: float
    """What carrier smoothing leaves of that sigma."""
    multipath_share: float
    """How much of that sigma is correlated from epoch to epoch."""
    doppler_sigma_mps: float
    gate_sigma: float
    readmit_s: float
    local_fault_prior: float = 0.0
    """Added to each satellite's prior, for reflections that no Gaussian covers."""

    sigma_m: float
    drift_m_per_sqrt_s: float
    static_port_sigma_s2pm: float
    """Of the barometer's altitude error over speed squared."""


_AIRCRAFT = Profile(
    acceleration_sigma_mps2=3.0,
    acceleration_time_s=10.0,
    turn_sigma_radps=0.1,
    max_turn_radps=8.0,
    max_rest_tilt_deg=120.0,
    vibration_mps_per_sqrt_s=0.001,
    elevation_mask_deg=5.0,
    ionosphere="dual",
    code_sigma_m=None,
    smoothed_fraction=0.4,
    multipath_share=0.9,
    doppler_sigma_mps=0.04,
    gate_sigma=4.0,
    readmit_s=30.0,
    sigma_m=1.5,
    drift_m_per_sqrt_s=0.15,
    static_port_sigma_s2pm=0.002,
)
_CAR = Profile(
    acceleration_sigma_mps2=1.5,
    acceleration_time_s=3.0,
    turn_sigma_radps=0.2,
    max_turn_radps=4.0,
    max_rest_tilt_deg=60.0,
    no_sideslip=True,
    vibration_mps_per_sqrt_s=0.015,
    rocking_deg_per_sqrt_h=6.0,
    jolting_mps_per_sqrt_s=0.07,
    elevation_mask_deg=15.0,
    ionosphere="single",
    code_sigma_m=3.0,
    smoothed_fraction=0.7,
    multipath_share=0.5,
    doppler_sigma_mps=0.1,
    gate_sigma=3.0,
    readmit_s=2.0,
    local_fault_prior=1e-5,
    sigma_m=1.5,
    drift_m_per_sqrt_s=0.05,
    static_port_sigma_s2pm=0.02,
)
PROFILES: dict[ProfileName, Profile] = {
    "aircraft": _AIRCRAFT,
    "uav": replace(
        _AIRCRAFT,
        acceleration_time_s=2.0,
        turn_sigma_radps=0.5,
        max_turn_radps=20.0,
        vibration_mps_per_sqrt_s=0.005,
        elevation_mask_deg=10.0,
        code_sigma_m=0.8,
        doppler_sigma_mps=0.05,
        drift_m_per_sqrt_s=0.1,
        static_port_sigma_s2pm=0.02,
    ),
    "car": _CAR,
    "pedestrian": replace(
        _CAR,
        acceleration_time_s=1.0,
        turn_sigma_radps=1.0,
        max_turn_radps=15.0,
        max_rest_tilt_deg=180.0,
        no_sideslip=False,
    ),
    "static": replace(
        _AIRCRAFT,
        acceleration_sigma_mps2=1e-4,
        acceleration_time_s=1.0,
        max_rest_tilt_deg=180.0,
        elevation_mask_deg=10.0,
        code_sigma_m=0.6,
        drift_m_per_sqrt_s=0.1,
    ),
}


def overridden(defaults: T, *sections: Section | None) -> T:
    """Replace each field of a dataclass that a section sets under the same name."""
    dataclass_value: Any = defaults
    given = {
        field.name: value
        for field in fields(dataclass_value)
        for section in sections
        if (value := getattr(section, field.name, None)) is not None
    }
    return replace(dataclass_value, **given)


def resolve_profile(settings: Settings) -> Profile:
    """Give the platform's profile with the rig's own values in place."""
    defaults = PROFILES[settings.platform.profile]
    return overridden(defaults, settings.gnss, settings.baro, settings.integrity, settings.filter)
