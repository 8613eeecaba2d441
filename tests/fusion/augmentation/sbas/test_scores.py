"""The service's levels against real errors."""

import numpy as np
import pytest

from tests.fusion.augmentation.sbas.scores import RECORDINGS, scored

DOUBT_M = 5.0, 10.0
"""What the reference may be off by, horizontally and vertically."""


@pytest.mark.parametrize(
    ("name", "epochs", "approach"), list(zip(RECORDINGS, (19, 192, 9), (19, 40, 0), strict=True))
)
def test_the_levels_bound_the_real_error_wherever_the_truth_may_be(name, epochs, approach):
    service, node = scored(name)
    has_vpl = np.isfinite(service.rows["vpl_m"])
    assert len(service.rows) >= epochs and has_vpl.sum() >= approach
    assert (service.horizontal_m + DOUBT_M[0] < service.rows["hpl_m"]).all()
    assert (service.vertical_m + DOUBT_M[1] < service.rows["vpl_m"])[has_vpl].all()
    assert np.median(service.horizontal_m) < 3.0 and (service.vertical_m[has_vpl] < 8.0).all()
    assert np.isfinite(node.rows["hpl_m"]).mean() > 0.9 and not node.misleading.any()
