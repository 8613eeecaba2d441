"""The navigator's settings: a rig's config without its ports and files.

A field left ``None`` takes its value from the platform profile, the IMU grade, the operation
or the method of time sync.
"""

from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct, field

Positive: TypeAlias = Annotated[float, Meta(gt=0, le=1e9)]
NonNegative: TypeAlias = Annotated[float, Meta(ge=0, le=1e9)]
Finite: TypeAlias = Annotated[float, Meta(ge=-1e9, le=1e9)]
Probability: TypeAlias = Annotated[float, Meta(ge=0, lt=1)]
Budget: TypeAlias = Annotated[float, Meta(gt=0, lt=0.5)]
Offset: TypeAlias = Annotated[float, Meta(ge=-100, le=100)]

ProfileName: TypeAlias = Literal["aircraft", "uav", "car", "pedestrian", "static"]
GradeName: TypeAlias = Literal["consumer", "industrial", "tactical", "navigation"]
SystemName: TypeAlias = Literal["gps", "galileo", "qzss", "glonass", "beidou"]
OperationName: TypeAlias = Literal[
    "oceanic", "enroute", "terminal", "lnav", "lnav_vnav", "lpv", "apv1", "lpv200", "apv2", "cat1"
]
STATION_ID = r"\A[A-Z0-9]{1,4}\Z"
"""The pattern of a GBAS station's id."""


class Section(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """One table of a config."""


class PlatformSettings(Section, frozen=True, kw_only=True):
    """``[platform]``"""

    profile: ProfileName = "aircraft"


class GnssSettings(Section, frozen=True, kw_only=True):
    """``[gnss]``"""

    systems: Annotated[tuple[SystemName, ...], Meta(min_length=1)] | None = None
    lever_arm_m: tuple[Offset, Offset, Offset] = (0.0, 0.0, 0.0)
    elevation_mask_deg: Annotated[float, Meta(ge=0, lt=90)] | None = None
    min_cn0_dbhz: NonNegative = 20.0
    ionosphere: Literal["dual", "single"] | None = None
    smoothing_s: NonNegative | None = None
    code_sigma_m: Positive | None = None
    doppler_sigma_mps: Positive | None = None


class ImuSettings(Section, frozen=True, kw_only=True):
    """``[imu]``"""

    grade: GradeName = "consumer"
    axes: tuple[str, str, str] = ("x", "y", "z")
    time_offset_s: Finite = 0.0
    time_offset_sigma_s: Annotated[float, Meta(ge=0, le=0.2)] | None = None
    rate_hz: Positive | None = None
    accel_range_mps2: Positive | None = None
    gyro_range_dps: Positive | None = None
    gyro_noise_deg_per_sqrt_h: Positive | None = None
    accel_noise_mps_per_sqrt_h: Positive | None = None
    gyro_bias_deg_per_h: Positive | None = None
    accel_bias_mg: Positive | None = None
    gyro_instability_deg_per_h: Positive | None = None
    accel_instability_mg: Positive | None = None
    gyro_scale_ppm: Positive | None = None
    accel_scale_ppm: Positive | None = None
    misalignment_mrad: NonNegative | None = None


class BaroSettings(Section, frozen=True, kw_only=True):
    """``[baro]``"""

    time_offset_s: Finite = 0.0
    pitch_slope_m_per_deg: Finite = 0.0
    pitch_offset_m: Finite = 0.0
    speed_squared_s2pm: Finite = 0.0
    sigma_integrity_m: Positive | None = None
    sigma_accuracy_m: Positive | None = None
    b_nom_m: NonNegative | None = None
    p_fault: Probability | None = None
    sigma_m: Positive | None = None
    drift_m_per_sqrt_s: Positive | None = None


class SupportSettings(Section, frozen=True, kw_only=True):
    """``[integrity.gps]`` and its like: one constellation's integrity support parameters."""

    ura_m: Positive | None = None
    ure_m: Positive | None = None
    b_nom_m: NonNegative | None = None
    p_sat: Probability | None = None
    p_const: Probability | None = None


class IntegritySettings(Section, frozen=True, kw_only=True):
    """``[integrity]``"""

    method: Literal["inertial", "snapshot", "batch", "raim"] | None = None
    operation: OperationName = "lpv200"
    hal_m: Positive | None = None
    val_m: Positive | None = None
    phmi_vertical: Budget | None = None
    phmi_horizontal: Budget | None = None
    pfa_vertical: Budget | None = None
    pfa_horizontal: Budget | None = None
    p_thres: Budget | None = None
    exposure_s: Annotated[float, Meta(ge=0, le=7200)] | None = None
    support: Literal["default", "committed"] = "default"
    readmit_s: NonNegative | None = None
    adjust_estimator: bool = True
    batch_span_s: Annotated[float, Meta(ge=120, le=1200)] = 600.0
    batch_spacing_s: Annotated[float, Meta(ge=120, le=1200)] = 300.0
    p_imu: Probability = 0.0
    ionosphere_sigma_m: Positive | None = None
    gps: SupportSettings = field(default_factory=SupportSettings)
    galileo: SupportSettings = field(default_factory=SupportSettings)
    qzss: SupportSettings = field(default_factory=SupportSettings)
    glonass: SupportSettings = field(default_factory=SupportSettings)
    beidou: SupportSettings = field(default_factory=SupportSettings)


class FilterSettings(Section, frozen=True, kw_only=True):
    """``[filter]``"""

    buffer_s: Annotated[float, Meta(ge=0.1, le=10)] = 1.0
    gate_sigma: Annotated[float, Meta(ge=1, le=1e9)] | None = None
    zero_velocity: bool = True
    no_sideslip: bool | None = None


class JammerSettings(Section, frozen=True, kw_only=True):
    """``[[flags.jammers]]``: a known source of interference at L1."""

    lat_deg: Annotated[float, Meta(ge=-90, le=90)]
    lon_deg: Annotated[float, Meta(ge=-180, le=360)]
    height_m: Finite
    erp_dbw: Annotated[float, Meta(ge=-200, le=200)]


class FlagSettings(Section, frozen=True, kw_only=True):
    """``[flags]``"""

    enabled: bool = True
    # From Sabatini et al. (2017).
    min_satellites: Annotated[int, Meta(ge=4, le=100)] = 5
    min_cn0_dbhz: Annotated[float, Meta(ge=0, le=100)] = 25.0
    signal_dbw: Annotated[float, Meta(ge=-250, le=-50)] = -158.5
    s4_caution: Positive = 0.3
    s4_warning: Positive = 0.6
    echo_bank_deg: Annotated[float, Meta(ge=0, le=180)] = 45.0
    pll_hz: Annotated[float, Meta(ge=0.1, le=1000)] = 18.0
    allan_deviation: Annotated[float, Meta(ge=0, le=1e-6)] = 1e-10
    # Ours.
    look_ahead_s: Annotated[float, Meta(ge=1, le=120)] = 10.0
    hold_s: NonNegative = 3.0
    settle_s: NonNegative = 30.0
    roll_rate_dps: Positive = 3.0
    expected_bank_deg: Annotated[float, Meta(ge=0, le=80)] = 45.0
    masked_satellites: Annotated[int, Meta(ge=1)] | None = None
    signal_satellites: Annotated[int, Meta(ge=1)] = 1
    signal_elevation_deg: Annotated[float, Meta(ge=0, lt=90)] = 15.0
    interference_db: Positive = 6.0
    interference_quality: Annotated[float, Meta(ge=1, le=2)] = 1.0
    multipath_m: Positive = 10.0
    max_doppler_hz: Positive = 10_000.0
    fll_hz: Annotated[float, Meta(ge=0.1, le=1000)] = 2.0
    dll_hz: Annotated[float, Meta(ge=0.001, le=100)] = 0.5
    integration_s: Annotated[float, Meta(ge=0.001, le=1)] = 0.02
    spacing_chips: Annotated[float, Meta(ge=0.01, le=1)] = 0.5
    vibration_deg: NonNegative = 1.4
    # What is known of the place.
    ground_height_m: Finite | None = None
    expected_s4: Annotated[float, Meta(ge=0, le=1.5)] = 0.0
    jammers: tuple[JammerSettings, ...] = ()


class AirframeSettings(Section, frozen=True, kw_only=True):
    """``[airframe]``: what the aircraft hides from its antenna, in the body frame."""

    mask_deg: Annotated[float, Meta(ge=-90, le=60)] = 0.0
    obscuration_deg: tuple[
        tuple[Annotated[float, Meta(ge=-360, le=360)], Annotated[float, Meta(ge=-90, le=90)]], ...
    ] = ()


TrackPoint: TypeAlias = tuple[
    str,
    Annotated[float, Meta(ge=0, le=1e10)],
    Annotated[float, Meta(ge=-90, le=90)],
    Annotated[float, Meta(ge=-180, le=360)],
    Finite,
    NonNegative,
    NonNegative,
]
"""A name, GPS seconds since 1980, degrees, the ellipsoidal height, and the two error bounds."""


class AdviceSettings(Section, frozen=True, kw_only=True):
    """``[advice]``. Every default is ours."""

    enabled: bool = True
    max_bank_deg: Annotated[float, Meta(ge=1, le=80)] = 45.0
    roll_rate_dps: Annotated[float, Meta(ge=0.5, le=720)] = 10.0
    climb_mps: Annotated[float, Meta(ge=0, le=300)] = 3.0
    descent_mps: Annotated[float, Meta(ge=0, le=300)] = 0.0
    turn_deg: Annotated[float, Meta(ge=1, le=360)] = 90.0
    margin_deg: Annotated[float, Meta(ge=0, le=30)] = 2.0
    recovery_s: Annotated[float, Meta(ge=0, le=3600)] = 30.0
    horizontal_separation_m: Positive = 1200.0
    vertical_separation_m: Positive = 140.0
    traffic_look_ahead_s: Annotated[float, Meta(ge=1, le=600)] = 60.0
    traffic_horizontal_m: NonNegative = 185.0
    traffic_vertical_m: NonNegative = 45.0
    traffic_horizontal_mps2: NonNegative = 3.0
    traffic_vertical_mps2: NonNegative = 0.5
    traffic_coast_s: Positive = 30.0
    tracks: tuple[TrackPoint, ...] = ()


class ApproachSettings(Section, frozen=True, kw_only=True):
    """``[corrections.approach]``: a GBAS final approach segment."""

    threshold_lat_deg: Annotated[float, Meta(ge=-90, le=90)]
    threshold_lon_deg: Annotated[float, Meta(ge=-360, le=360)]
    threshold_height_m: Annotated[float, Meta(ge=-512, le=6041.5)]
    heading_deg: Annotated[float, Meta(ge=-360, le=360)]
    glide_path_deg: Annotated[float, Meta(ge=1, le=15)] = 3.0
    crossing_height_m: Annotated[float, Meta(ge=0, le=1000)] = 15.0
    runway_length_m: Annotated[float, Meta(ge=0, le=10_000)] = 3000.0
    course_width_m: Annotated[float, Meta(ge=1, le=1000)] = 105.0
    fas_val_m: Annotated[float, Meta(gt=0, le=50)] = 10.0
    fas_lal_m: Annotated[float, Meta(gt=0, le=50.8)] = 40.0


class GbasSettings(Section, frozen=True, kw_only=True):
    """``[corrections.gbas]``: the airborne receiver."""

    service: Literal["C", "D", "F"] = "D"
    dual_frequency: Literal["divergence_free", "ionosphere_free"] = "divergence_free"
    station: Annotated[str, Meta(pattern=STATION_ID)] | None = None
    timeout_s: Annotated[float, Meta(gt=0, le=60)] = 3.5
    accuracy_designator: Literal["A", "B"] = "A"
    multipath_designator: Literal["A", "B"] = "A"
    bias_bound: Literal["broadcast", "none", "inflation", "table", "curve", "worst_subset"] = (
        "broadcast"
    )
    bias_curve: tuple[NonNegative, Positive, NonNegative] | None = None
    inflation_mm_per_km: Annotated[float, Meta(ge=0, le=1000)] | None = None
    divergence_time_s: Positive = 25.0
    divergence_limit_mps: Positive = 0.0415
    dsigma_limit_m: Positive = 2.0
    dsigma_range_limit_m: Positive = 0.976
    max_gain: Positive = 4.0
    max_gain_pair: Positive = 6.0
    hold_s: NonNegative = 200.0


class SbasSettings(Section, frozen=True, kw_only=True):
    """``[corrections.sbas]``: which broadcast may be used."""

    prn: Annotated[int, Meta(ge=120, le=158)] | None = None
    test_mode: bool = False


class CorrectionsSettings(Section, frozen=True, kw_only=True):
    """``[corrections]``"""

    method: Literal["none", "dgnss", "sbas", "gbas", "rtk", "ppp"] = "none"
    base_position_ecef_m: tuple[Finite, Finite, Finite] = (0.0, 0.0, 0.0)
    base_tolerance_m: Positive | None = None
    max_age_s: Annotated[float, Meta(gt=0, le=600)] = 120.0
    max_distance_km: Annotated[float, Meta(gt=0, le=2000)] = 200.0
    max_fix_km: NonNegative = 30.0
    gbas: GbasSettings = field(default_factory=GbasSettings)
    approach: ApproachSettings | None = None
    sbas: SbasSettings = field(default_factory=SbasSettings)
    antenna: str | None = None
    base_sigma_m: Annotated[float, Meta(ge=0, le=1000)] | None = None


class Settings(Section, frozen=True, kw_only=True):
    """Everything that the navigator needs. ``imu`` or ``baro`` is ``None`` on a rig without."""

    platform: PlatformSettings = field(default_factory=PlatformSettings)
    gnss: GnssSettings = field(default_factory=GnssSettings)
    imu: ImuSettings | None = None
    baro: BaroSettings | None = None
    integrity: IntegritySettings = field(default_factory=IntegritySettings)
    filter: FilterSettings = field(default_factory=FilterSettings)
    flags: FlagSettings | None = None
    airframe: AirframeSettings = field(default_factory=AirframeSettings)
    advice: AdviceSettings = field(default_factory=AdviceSettings)
    corrections: CorrectionsSettings = field(default_factory=CorrectionsSettings)
