import numpy as np
import pyins
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from fusion.earth import rotations, wgs84
from fusion.earth import time as gps_time
from fusion.numerics.statistics import median


@pytest.mark.parametrize("seed", range(20))
def test_coordinates_and_rotations_agree_with_peers(seed):
    rng = np.random.default_rng(seed)
    lat, lon, height = rng.uniform((-89.9, -180, -400), (89.9, 180, 2e4))
    llh = (np.radians(lat), np.radians(lon), height)
    assert_allclose(
        wgs84.to_ecef(llh), pyins.transform.lla_to_ecef([lat, lon, height]), atol=1e-3, rtol=0
    )
    assert_allclose(wgs84.to_llh(wgs84.to_ecef(llh)), llh, atol=1e-6)
    assert_allclose(wgs84.mat_ne(llh).T, pyins.transform.mat_en_from_ll(lat, lon), atol=1e-12)
    assert wgs84.gravity_mps2(llh[0], 0.0) == pytest.approx(pyins.earth.gravity(lat, 0.0), abs=1e-6)
    line_n = tuple(rng.normal(size=3) * 1e4)
    assert_allclose(wgs84.offset_n_m(llh, wgs84.moved(llh, line_n)), line_n, atol=1e-5)

    start, turn = Rotation.from_rotvec(rng.normal(size=3)), rng.normal(size=3) * 10.0 ** -(seed % 4)
    in_frame, in_body = start.as_matrix(), start.as_matrix()
    rotations.turn_in_frame(in_frame, tuple(turn))
    rotations.turn_in_body(in_body, tuple(turn))
    assert_allclose(in_frame, (Rotation.from_rotvec(turn) * start).as_matrix(), atol=1e-14)
    assert_allclose(in_body, (start * Rotation.from_rotvec(turn)).as_matrix(), atol=1e-14)
    back = Rotation.from_euler("xyz", rotations.euler_rad(in_body))
    assert_allclose(back.as_matrix(), in_body, atol=1e-12)

    values = np.where(rng.random(9) < 0.3, np.nan, rng.normal(size=9))
    assert median(values.copy()) == np.nanmedian(values)


def test_leap_seconds_follow_the_bulletins():
    assert gps_time.leap_seconds(gps_time.from_calendar(2016, 7, 1, 0, 0, 0)) == 17
    new_year_utc_ns = gps_time.from_calendar(2017, 1, 1, 0, 0, 0)
    assert gps_time.utc_to_gps(new_year_utc_ns) - new_year_utc_ns == 18 * gps_time.NS_PER_S
    assert gps_time.gps_to_utc(gps_time.utc_to_gps(new_year_utc_ns)) == new_year_utc_ns
    assert gps_time.to_week(gps_time.from_calendar(2019, 4, 7, 0, 0, 1.5)) == (2048, 1.5)
