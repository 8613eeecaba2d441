"""What ``observe`` predicts, against its own change with time."""

import numpy as np

from fusion.earth.vectors import ZERO
from fusion.earth.wgs84 import to_llh
from fusion.gnss.front_end import FrontEnd
from fusion.gnss.ranges import USED
from fusion.measurements import Ephemerides, GnssEpoch
from fusion.profiles import PROFILES
from fusion.settings import Settings
from tests.pairs import SHORT


def test_the_predicted_rate_is_that_of_the_predicted_range_down_to_the_horizon():
    front_end, seen = FrontEnd(Settings(), PROFILES["aircraft"]), []
    for each in SHORT.stream():
        if isinstance(each, Ephemerides):
            front_end.ephemerides.add(each.records)
        elif isinstance(each, GnssEpoch) and len(seen) < 3:
            ranges = front_end.ranges(each)
            front_end.observe(ranges, to_llh(SHORT.rover_e), ZERO, each.t_receiver_ns)
            seen.append(ranges[(ranges["use"] == USED) & (ranges["ionosphere_factor"] == 0)])
    before_m, _, after_m = (each["range_m"] - each["residual_m"] for each in seen)
    predicted_mps = seen[1]["rate_mps"] - seen[1]["rate_residual_mps"]
    assert np.degrees(seen[1]["elevation_rad"].min()) < 8
    assert np.abs((after_m - before_m) / 2 - predicted_mps).max() < 0.004
