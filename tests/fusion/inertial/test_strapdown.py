import numpy as np
import pandas as pd
import pyins
import pytest
from scipy.spatial.transform import Rotation

from fusion.earth.wgs84 import offset_n_m
from fusion.errors import InputError
from fusion.inertial.buffer import mounting
from fusion.inertial.motion import STRAPDOWN, Dynamics, advance, new_motion
from fusion.inertial.samples import COLUMNS
from fusion.state.layout import MOTION


def test_five_minutes_of_manoeuvres_agree_with_python_ins():
    t_s = np.arange(30_001) / 100
    velocity = np.column_stack([60 * np.cos(t_s / 20), 60 * np.sin(t_s / 20), 3 * np.sin(t_s / 9)])
    angles = np.column_stack([25 * np.sin(t_s / 3), 8 * np.sin(t_s / 2), np.degrees(t_s / 20)])
    truth, imu = pyins.sim.generate_imu(t_s, [48.0, 11.0, 1500.0], angles, velocity, "rate")
    peer = pyins.strapdown.Integrator(truth.iloc[0])
    peer_end = peer.integrate(pyins.strapdown.compute_increments_from_imu(imu, "rate")).iloc[-1]

    def unpack(row: pd.Series):
        attitude = Rotation.from_euler(
            "xyz", row[["roll", "pitch", "heading"]].to_numpy(copy=True), degrees=True
        )
        return (
            (np.radians(row.lat), np.radians(row.lon), row.alt),
            row[["VN", "VE", "VD"]],
            attitude,
        )

    llh, vel_n, attitude = unpack(truth.iloc[0])
    motion = new_motion(np.r_[llh, vel_n, np.zeros(MOTION - 6)], attitude.as_matrix())
    samples = np.zeros((len(t_s), COLUMNS))
    samples[:, :6] = imu[["accel_x", "accel_y", "accel_z", "gyro_x", "gyro_y", "gyro_z"]]
    t_ns = np.arange(len(t_s)) * 10_000_000
    advance(
        motion,
        STRAPDOWN,
        0,
        0,
        int(t_ns[-1]),
        t_ns,
        samples,
        Dynamics(0.0, 0.0, 0.0, 1.0, 1.0),
        0.0,
    )

    llh, vel_n, attitude = unpack(peer_end)
    line_n = offset_n_m(llh, tuple(motion.x[:3]))
    assert np.hypot(*line_n[:2]) < 0.1
    assert abs(line_n[2]) < 1.0  # python-ins lets gravity fall off linearly with height
    assert np.abs(motion.x[3:6] - vel_n).max() < 0.01
    assert (Rotation.from_matrix(motion.mat_nb) * attitude.inv()).magnitude() < 1e-6


def test_all_24_mountings_are_rotations_and_mirror_images_are_refused():
    names = [sign + axis for axis in "xyz" for sign in ("", "-")]
    found, mirrored = set(), 0
    for axes in ((a, b, c) for a in names for b in names for c in names):
        try:
            found.add(mounting(axes).tobytes())
        except InputError as error:
            assert "imu.axes" in str(error)
            mirrored += "mirror" in str(error)
    assert (len(found), mirrored) == (24, 24)
    assert (mounting(("y", "x", "-z")) @ [1.0, 2.0, 3.0]).tolist() == [2.0, 1.0, -3.0]


def test_an_axis_that_does_not_exist_is_named():
    with pytest.raises(InputError, match="'w'"):
        mounting(("x", "y", "w"))
