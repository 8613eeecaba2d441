"""A rig's settings resolved once into the figures that the navigator works with."""

from dataclasses import dataclass, replace

from fusion.baro.height import BaroSupport
from fusion.earth.vectors import ZERO, Vector
from fusion.inertial.grades import GRADES, Grade
from fusion.inertial.motion import Dynamics
from fusion.operations import Operation, resolve_operation
from fusion.profiles import Profile, overridden, resolve_profile
from fusion.settings import ImuSettings, Settings

_ROOTED_MPS2 = 1e-9  # lets the position wander 2 cm in a day


@dataclass(frozen=True, slots=True)
class Tuning:
    """Without an IMU the solution is the antenna's, so the lever arm is zero."""

    settings: Settings
    profile: Profile
    grade: Grade
    operation: Operation
    dynamics: Dynamics
    imu_to_antenna_b: Vector
    baro_support: BaroSupport
    is_rooted: bool = False
    """Whether the velocity is known to be zero, so that carriers may average for hours."""

    @property
    def method(self) -> str:
        return self.settings.integrity.method or ("inertial" if self.settings.imu else "snapshot")


def resolve(settings: Settings) -> Tuning:
    profile, imu = resolve_profile(settings), settings.imu or ImuSettings()
    is_rooted = settings.platform.profile == "static" and settings.imu is None
    is_rooted = is_rooted and settings.corrections.method in ("rtk", "ppp")
    if is_rooted:
        profile = replace(profile, acceleration_sigma_mps2=_ROOTED_MPS2)
    grade = overridden(GRADES[imu.grade], imu)
    accel_psd = grade.accel_noise_mps_per_sqrt_s**2 + profile.vibration_mps_per_sqrt_s**2
    sensors = accel_psd, grade.gyro_noise_rad_per_sqrt_s**2, 1e-3 * grade.misalignment_mrad
    dynamics = Dynamics(*sensors, profile.acceleration_sigma_mps2, profile.acceleration_time_s)
    forward_m, right_m, down_m = settings.gnss.lever_arm_m if settings.imu else ZERO
    arm_b = float(forward_m), float(right_m), float(down_m)
    operation = resolve_operation(settings.integrity)
    baro = overridden(BaroSupport(), settings.baro)
    return Tuning(settings, profile, grade, operation, dynamics, arm_b, baro, is_rooted)
