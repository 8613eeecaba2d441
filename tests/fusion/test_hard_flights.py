"""Flights that were not made for the navigator: real IMUs in the air, and the shared hard cases."""

import functools

import numpy as np
import pytest

from fusion.solution import Integrity, Severity
from hil.config import load_rig
from hil.in_memory import navigate
from hil.replay import measurements
from tests.benchmarks.cases import ALLOWED_S, calm_flight, variation, yaw_over_sigma
from tests.recordings import errors_along, table, tow_s
from tests.shared_data import data_path

PHANTOM = [f"phantom4-moved-2022/{rig}" for rig in ("rig", "rig_dot2", "rig_dot7")]
OTHERS = [
    "arducopter-moved-2015/rig",
    "arducopter-moved-2015/rig_imu_3",
    "arduplane-moved-2013/rig",
    "px4-plane-moved-2014/rig",
]


@functools.cache
def replayed(name):
    rig = load_rig(data_path(f"fusion/{name}.toml"))
    reference = table(f"fusion/{name.partition('/')[0]}/reference.csv.gz").copy()
    names = [each.replace("height_m", "h_ellipsoid_m") for each in reference.dtype.names]
    reference = reference.view([(each, float) for each in names])
    out = navigate(rig.settings, measurements(rig))
    return out, errors_along(out.rows, reference, np.ones(len(reference), bool)), reference


@pytest.mark.parametrize("name", PHANTOM + OTHERS)
def test_a_real_imu_in_flight_gives_levels_and_no_alert(name):
    out, errors, _ = replayed(name)
    assert "aligned" in {event.kind for event in out.events}
    assert not [event for event in out.events if event.severity is Severity.ERROR]
    assert np.isfinite(out.rows["hpl_m"]).mean() >= 0.95
    assert not (out.rows["integrity"] == Integrity.ALERT).any()
    assert not errors.misleading.any()
    assert out.status["imu"]["gyro_noise_deg_per_sqrt_h"] > 0.0


@pytest.mark.parametrize("name", PHANTOM)
def test_attitude_stays_within_five_sigma_through_the_phantoms_bursts(name):
    _, errors, reference = replayed(name)
    rows = errors.rows
    for axis, column in enumerate(("roll_deg", "pitch_deg", "yaw_deg")):
        true_rad = np.unwrap(np.radians(reference[column]))
        true_rad = np.interp(tow_s(rows["t_ns"]), reference["gps_tow_s"], true_rad)
        miss_rad = (rows["euler_rad"][:, axis] - true_rad + np.pi) % (2 * np.pi) - np.pi
        assert np.nanmax(np.abs(miss_rad) / rows["sigma_euler_rad"][:, axis]) < 5.0


@pytest.mark.parametrize("number", [0, 1])
@pytest.mark.parametrize("name", ALLOWED_S)
def test_a_hard_case_does_not_mislead(name, number):
    figures = variation(name, number).figures()
    assert not figures.error and figures.bounded_rows > 500
    assert (figures.time_to_withdrawal_s or 0.0) <= ALLOWED_S[name]
    assert figures.misleading_rows == 0 or ALLOWED_S[name]


@pytest.mark.parametrize("grade", ["consumer", "industrial", "navigation"])
def test_a_calm_straight_leg_does_not_seem_to_show_the_heading(grade):
    ratio = yaw_over_sigma(calm_flight(grade, seed=1, duration_s=400.0))
    assert np.isfinite(ratio).sum() > 1000
    assert np.nanmax(ratio) < 4.0


def test_a_heading_that_was_long_poor_does_not_come_back_by_itself():
    assert np.nanmax(yaw_over_sigma(calm_flight("industrial", seed=7, duration_s=520.0))) < 4.0
