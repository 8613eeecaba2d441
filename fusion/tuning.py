"""A rig's settings resolved once into the figures that the navigator works with."""

from dataclasses import dataclass, replace

from fusion.baro.height import BaroSupport
from fusion.earth.vectors import ZERO, Vector
from fusion.inertial.grades import GRADES, Grade
from fusion.inertial.motion import Dynamics
from fusion.operations import Operation, resolve_operation
from fusion.profiles import Profile, overridden, resolve_profile
from fusion.settings import ImuSettings, Settings

BANK_SHARE, GROWTH_SHARE = 0.55, 0.05
"""Of the integrity budget: for the bank of filters, and for a level's growth between updates."""

# Vibration that aliases is rectified too, so the bias wanders with the noise that it adds: by
# the grade's turn-on bias, in the time in which that noise adds this much velocity.
_RECTIFIED_MPS = 0.6
_ROOTED_MPS2 = 1e-9  # lets the position wander 2 cm in a day


@dataclass(frozen=True, slots=True)
class Tuning:
    """Without an IMU the solution is the antenna's, so the lever arm is zero."""

    settings: Settings
    profile: Profile
    grade: Grade
    operation: Operation
    """With the share of the budget that the monitor of each epoch has."""
    bank_operation: Operation
    dynamics: Dynamics
    imu_to_antenna_b: Vector
    baro_support: BaroSupport
    is_rooted: bool = False
    """Whether the velocity is known to be zero, so that carriers may average for hours."""

    @property
    def method(self) -> str:
        return _method(self.settings)

    @property
    def watches_gps(self) -> bool:
        """Whether a fault of all GPS is monitored beyond what its prior asks for."""
        return self.settings.integrity.gps.p_const is None


def _method(settings: Settings) -> str:
    return settings.integrity.method or ("inertial" if settings.imu else "snapshot")


def resolve(settings: Settings) -> Tuning:
    profile, imu = resolve_profile(settings), settings.imu or ImuSettings()
    is_rooted = settings.platform.profile == "static" and settings.imu is None
    is_rooted = is_rooted and settings.corrections.method in ("rtk", "ppp")
    if is_rooted:
        profile = replace(profile, acceleration_sigma_mps2=_ROOTED_MPS2)
    grade = overridden(GRADES[imu.grade], imu)
    accel_psd = grade.accel_noise_mps_per_sqrt_s**2 + profile.vibration_mps_per_sqrt_s**2
    sensors = accel_psd, grade.gyro_noise_rad_per_sqrt_s**2, 1e-3 * grade.misalignment_mrad
    motion = profile.acceleration_sigma_mps2, profile.acceleration_time_s
    dynamics = Dynamics(*sensors, *motion, (grade.accel_bias_mps2 / _RECTIFIED_MPS) ** 2)
    forward_m, right_m, down_m = settings.gnss.lever_arm_m if settings.imu else ZERO
    arm_b = float(forward_m), float(right_m), float(down_m)
    operation = resolve_operation(settings.integrity)
    share = 1.0 - GROWTH_SHARE - BANK_SHARE * (_method(settings) == "inertial")
    allotted = operation.allot(share), operation.allot(BANK_SHARE)
    baro = overridden(BaroSupport(), settings.baro)
    return Tuning(settings, profile, grade, *allotted, dynamics, arm_b, baro, is_rooted)
