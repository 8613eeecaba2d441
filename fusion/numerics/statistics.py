"""Small robust statistics for kernels, where NumPy's own take seconds to compile."""

import math

from fusion.numerics.arrays import Floats
from fusion.numerics.compiled import kernel


@kernel
def median(values: Floats) -> float:
    """Give the median of the values that are not NaN, or NaN. Reorders ``values``."""
    count = 0
    for i in range(len(values)):
        value = values[i]
        if not math.isnan(value):
            values[i], place = math.nan, count
            while place > 0 and values[place - 1] > value:
                values[place] = values[place - 1]
                place -= 1
            values[place] = value
            count += 1
    return 0.5 * (values[(count - 1) // 2] + values[count // 2]) if count else math.nan
