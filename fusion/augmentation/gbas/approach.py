"""The final approach segment: its runway frame, deviations from it, and its alert limits."""

import math
from typing import NamedTuple

from fusion.augmentation.gbas.levels import lateral_limit_m, vertical_limit_m
from fusion.earth.vectors import Vector
from fusion.earth.wgs84 import offset_n_m
from fusion.settings import ApproachSettings

_AZIMUTH_POINT_M = 305.0  # past the runway's end, where a localizer would stand
_VERTICAL_FULL_SCALE = 0.25  # of the glide path's angle


class Deviations(NamedTuple):
    """Where the antenna is: positive to the right of the centreline and above the glide path."""

    to_threshold_m: float
    lateral_deviation_m: float
    vertical_deviation_m: float
    lateral_deviation_deg: float
    vertical_deviation_deg: float
    lateral_full_scales: float
    vertical_full_scales: float


class Approach:
    """The path is straight in the plane that touches the ellipsoid at the threshold."""

    def __init__(self, settings: ApproachSettings) -> None:
        self._settings = settings
        self.heading_rad = math.radians(settings.heading_deg)
        self.glide_path_rad = math.radians(settings.glide_path_deg)
        self._threshold_llh = (
            math.radians(settings.threshold_lat_deg),
            math.radians(settings.threshold_lon_deg),
            float(settings.threshold_height_m),
        )
        self._intercept_m = settings.crossing_height_m / math.tan(self.glide_path_rad)
        self._azimuth_point_m = settings.runway_length_m + _AZIMUTH_POINT_M
        self._lateral_full_scale_rad = math.atan2(settings.course_width_m, self._azimuth_point_m)

    def runway_m(self, llh: Vector) -> Vector:
        """Give a position from the threshold: along the runway, to the left, and up."""
        north_m, east_m, down_m = offset_n_m(self._threshold_llh, llh)
        cosine, sine = math.cos(self.heading_rad), math.sin(self.heading_rad)
        return north_m * cosine + east_m * sine, north_m * sine - east_m * cosine, -down_m

    def deviations(self, llh: Vector) -> Deviations:
        """As with an ILS, the glide path is a cone about the point where it meets the runway."""
        along_m, left_m, up_m = self.runway_m(llh)
        reach_m = math.hypot(along_m - self._intercept_m, left_m)
        lateral_rad = math.atan2(-left_m, abs(self._azimuth_point_m - along_m))
        vertical_rad = math.atan2(up_m, reach_m) - self.glide_path_rad
        offsets_m = -along_m, -left_m, up_m - reach_m * math.tan(self.glide_path_rad)
        angles_deg = math.degrees(lateral_rad), math.degrees(vertical_rad)
        lateral = lateral_rad / self._lateral_full_scale_rad
        vertical = vertical_rad / (_VERTICAL_FULL_SCALE * self.glide_path_rad)
        return Deviations(*offsets_m, *angles_deg, lateral, vertical)

    def limits_m(self, llh: Vector) -> tuple[float, float]:
        """Give the lateral and vertical alert limits. Past the threshold they stay the least."""
        settings, (along_m, left_m, _) = self._settings, self.runway_m(llh)
        distance_m = math.hypot(along_m, left_m) if along_m < 0.0 else 0.0
        path_m = settings.crossing_height_m + distance_m * math.tan(self.glide_path_rad)
        return (
            lateral_limit_m(settings.fas_lal_m, distance_m),
            vertical_limit_m(settings.fas_val_m, path_m),
        )
