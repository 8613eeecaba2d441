"""What the airframe hides from the antenna, at any attitude.

Body azimuth runs clockwise from the nose, seen from above. Body elevation is over the wing plane.
"""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from fusion.errors import InputError
from fusion.numerics.arrays import Floats
from fusion.settings import AirframeSettings


class Obscuration:
    """The lowest clear body elevation at each body azimuth: the higher of a mask and a table.

    ``table_rad`` has rows of azimuth and elevation. Straight lines join them, round the whole
    circle; two rows at one azimuth make a step.
    """

    def __init__(
        self, mask_rad: float = 0.0, table_rad: Floats | Sequence[Sequence[float]] = ()
    ) -> None:
        self.mask_rad = float(mask_rad)
        self.outline_rad = _closed(
            np.array(table_rad, float) if len(table_rad) else [[0, mask_rad]]
        )
        """The table in order over one whole turn."""

    @classmethod
    def from_settings(cls, settings: AirframeSettings) -> Self:
        return cls(math.radians(settings.mask_deg), np.radians(settings.obscuration_deg))

    def lowest_clear_rad(self, body_azimuth_rad: Floats) -> Floats:
        azimuths, elevations = self.outline_rad.T
        within_rad = azimuths[0] + (body_azimuth_rad - azimuths[0]) % math.tau
        return np.maximum(np.interp(within_rad, azimuths, elevations), self.mask_rad)

    def clearance_rad(
        self, euler_rad: Floats, azimuth_rad: Floats, elevation_rad: Floats
    ) -> Floats:
        """Give how far each line of sight passes over the airframe; negative is masked.

        ``euler_rad`` is roll, pitch and yaw, (t, 3). The directions are from north and the local
        horizontal, (t, n) or (n,). The result is (t, n), and NaN where an input is.
        """
        body_azimuth_rad, body_elevation_rad = body_angles(euler_rad, azimuth_rad, elevation_rad)
        return body_elevation_rad - self.lowest_clear_rad(body_azimuth_rad)


def _closed(table_rad: Floats | list[list[float]]) -> Floats:
    rows = np.asarray(table_rad, float)
    if rows.ndim != 2 or rows.shape[1] != 2 or not np.isfinite(rows).all():
        raise InputError("an obscuration table needs an azimuth and an elevation in each row")
    if np.ptp(rows[:, 0]) > math.tau + 1e-9:
        raise InputError("the azimuths span more than one turn; give 0 to 360, or -180 to 180")
    # The order of the rows says which side of a step is which.
    if rows[0, 0] > rows[-1, 0] and np.all(np.diff(rows[:, 0]) <= 0):
        rows = rows[::-1]
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    return np.vstack([rows, (max(rows[0, 0] + math.tau, rows[-1, 0]), rows[0, 1])])


def body_angles(
    euler_rad: Floats, azimuth_rad: Floats, elevation_rad: Floats
) -> tuple[Floats, Floats]:
    """Give body azimuth and body elevation. Shapes are as for ``Obscuration.clearance_rad``."""
    roll, pitch, yaw = np.moveaxis(np.asarray(euler_rad, float), -1, 0)[..., None]
    level, up = np.cos(elevation_rad), np.sin(elevation_rad)
    ahead, aside = level * np.cos(azimuth_rad - yaw), level * np.sin(azimuth_rad - yaw)
    forward = np.cos(pitch) * ahead + np.sin(pitch) * up
    above = np.cos(pitch) * up - np.sin(pitch) * ahead
    right = np.cos(roll) * aside - np.sin(roll) * above
    top = np.cos(roll) * above + np.sin(roll) * aside
    return np.arctan2(right, forward), np.arctan2(top, np.hypot(forward, right))
