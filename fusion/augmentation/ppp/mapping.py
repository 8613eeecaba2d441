"""Niell's (1996) mapping functions, which are good to a centimetre where the MOPS's is not."""

import math

import numpy as np

from fusion.earth.vectors import Vector
from fusion.numerics.arrays import Floats

# a, b and c at latitudes 15, 30 ... 75 degrees: dry mean, dry seasonal swing, wet.
_COEFFICIENTS = np.array(
    [
        [1.2769934e-3, 1.2683230e-3, 1.2465397e-3, 1.2196049e-3, 1.2045996e-3],
        [2.9153695e-3, 2.9152299e-3, 2.9288445e-3, 2.9022565e-3, 2.9024912e-3],
        [62.610505e-3, 62.837393e-3, 63.721774e-3, 63.824265e-3, 64.258455e-3],
        [0.0, 1.2709626e-5, 2.6523662e-5, 3.4000452e-5, 4.1202191e-5],
        [0.0, 2.1414979e-5, 3.0160779e-5, 7.2562722e-5, 11.723375e-5],
        [0.0, 9.0128400e-5, 4.3497037e-5, 84.795348e-5, 170.37206e-5],
        [5.8021897e-4, 5.6794847e-4, 5.8118019e-4, 5.9727542e-4, 6.1641693e-4],
        [1.4275268e-3, 1.5138625e-3, 1.4572752e-3, 1.5007428e-3, 1.7599082e-3],
        [4.3472961e-2, 4.6729510e-2, 4.3908931e-2, 4.4626982e-2, 5.4736038e-2],
    ]
)
_PER_KM = 2.53e-5, 5.49e-3, 1.14e-3


def niell(sine: Floats, llh: Vector, day_of_year: float) -> tuple[Floats, Floats]:
    """Give slant over zenith delay, dry and wet, at elevations with these sines."""
    place = min(max(abs(math.degrees(llh[0])) / 15.0 - 1.0, 0.0), 4.0)
    low = min(int(place), 3)
    here = _COEFFICIENTS[:, low : low + 2] @ (low + 1 - place, place - low)
    season = math.copysign(1.0, llh[0]) * math.cos(math.tau * (day_of_year - 28.0) / 365.25)
    dry = _fraction(sine, *(here[:3] - season * here[3:6]))
    dry += 1e-3 * llh[2] * (1.0 / sine - _fraction(sine, *_PER_KM))
    return dry, _fraction(sine, *here[6:])


def dry_zenith_m(height_m: float) -> float:
    """Saastamoinen's, under the standard atmosphere's pressure."""
    return 0.0022768 * 1013.25 * max(1.0 - 2.2557e-5 * height_m, 0.0) ** 5.2568


def _fraction(sine: Floats, a: float, b: float, c: float) -> Floats:
    return (1.0 + a / (1.0 + b / (1.0 + c))) / (sine + a / (sine + b / (sine + c)))
