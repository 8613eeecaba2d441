"""Levels on the inertial solution, on simulated flights and on the Tokyo drive."""

import itertools

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from fusion.errors import InputError
from fusion.estimator.estimator import Estimator
from fusion.filter.updates import Rows, restart
from fusion.gnss.signals import satellite_name
from fusion.navigator import Navigator
from fusion.settings import ImuSettings, Settings
from fusion.solution import Integrity, Reason
from fusion.state.layout import TIME_OFFSET
from hil.simulator.faults import Fault
from hil.simulator.flight import simulate
from hil.simulator.legs import Cruise, Turn
from tests.flights import fly, in_flight, scenario
from tests.recordings import events

WEAVE = (Turn(turn_deg=60), Turn(turn_deg=-60))
LEGS = (*WEAVE, Cruise(duration_s=100))


def integrity(**keys):
    return lambda settings: replace(settings, integrity=replace(settings.integrity, **keys))


def faulty(*faults, legs=LEGS, overrides=()):
    timeline = tuple(msgspec.convert(fault, Fault) for fault in faults)
    return replace(in_flight(*legs, overrides=overrides), faults=timeline)


def ramp(rate_mps, start_s=50, **keys):
    return {
        "kind": "range_ramp",
        "satellite": "highest",
        "rate_mps": rate_mps,
        "start_s": start_s,
        **keys,
    }


def test_the_bank_keeps_lpv200_through_steep_turns_that_snapshot_loses():
    steep = faulty(legs=(*WEAVE, Cruise(duration_s=30), Turn(turn_deg=360, bank_deg=45)))
    snapshot, inertial = (
        fly(steep, integrity(method=m))[1].between(60, 200) for m in ("snapshot", None)
    )
    assert (snapshot.rows["integrity"] != Integrity.OK).mean() > 0.05
    assert (inertial.rows["integrity"] == Integrity.OK).all()
    assert np.median(inertial.rows["vpl_m"]) < np.nanmedian(snapshot.rows["vpl_m"])


def test_levels_go_on_and_grow_while_coasting():
    errors = fly(faulty({"kind": "outage", "start_s": 60}))[1]
    coast = errors.between(63, np.inf)
    assert np.isfinite(coast.rows["hpl_m"]).all()
    assert coast.rows["hpl_m"][-1] > 5 * coast.rows["hpl_m"][0]
    assert not errors.misleading.any()


def test_with_a_prior_on_the_imu_coasting_has_no_level():
    errors = fly(faulty({"kind": "outage", "start_s": 60}), integrity(p_imu=1e-5))[1]
    assert np.isfinite(errors.between(40, 59).rows["hpl_m"]).all()
    assert np.isnan(errors.between(63, np.inf).rows["hpl_m"]).all()


@pytest.mark.parametrize("rate_mps", [0.2, 5.0])
def test_a_ramp_is_excluded_without_a_gap_in_the_levels(rate_mps):
    out, errors = fly(faulty(ramp(rate_mps)))
    assert [event.kind for event in out.events if event.severity != "info"] == ["exclusion"]
    assert np.isfinite(errors.between(10, np.inf).rows["vpl_m"]).all()
    assert not errors.misleading.any()


def test_a_faulty_satellite_that_has_gone_keeps_its_hypothesis():
    gone = {"kind": "outage", "satellite": "highest", "start_s": 62}
    (out, errors), clean = fly(faulty(ramp(0.2), gone)), fly(faulty())[0].reports[-1]
    assert out.reports[-1].fault_modes == clean.fault_modes - 1
    assert out.reports[-1].inertial_modes == clean.inertial_modes
    assert not errors.misleading.any()


def test_a_sub_filter_that_joins_late_raises_no_false_alert():
    flight = scenario("final", "seed=35", "start.time=2025-06-15T08:07:35")
    assert not events(fly(flight)[0], "exclusion")


def test_a_level_follows_a_correction_of_the_time_offset():
    flight = simulate(faulty(legs=WEAVE))
    navigator = Navigator(flight.settings)
    for measurement in flight.measurements():
        navigator.push(measurement)
    estimator = navigator._schedule.estimator
    before, offset = estimator.snapshot().bound, np.eye(1, len(estimator.estimate.x), TIME_OFFSET)
    estimator._filter.apply(restart(TIME_OFFSET, 1.0))
    estimator._filter.apply(Rows(offset, np.array([0.1]), np.zeros(1), np.ones(1, bool), np.inf))
    after, moved_m = estimator.snapshot().bound, 0.1 * np.hypot(*estimator.estimate.vel_n[:2])
    assert not after.of_antenna
    assert after.hpl_m - before.hpl_m == pytest.approx(moved_m, abs=0.5)


def test_no_bank_starts_on_a_fix_that_nothing_has_checked():
    seen = fly(faulty(legs=WEAVE))[0].reports[0].satellites
    gps = seen[seen["sat"] < 100]
    names = [satellite_name(sat) for sat in gps["sat"][np.argsort(-gps["elevation_rad"])]]
    hidden = {"kind": "outage", "satellite": " ".join(["galileo", *names[4:]]), "start_s": 0}
    step = {"kind": "range_step", "satellite": names[0], "size_m": 3000, "start_s": 0}
    out, errors = fly(faulty(hidden, step, legs=WEAVE))
    assert events(out, "aligned")
    assert np.isnan(errors.rows["vpl_m"]).all()


def test_a_second_fault_after_an_exclusion_is_bounded_and_excluded():
    second = {**ramp(0.5, 90), "satellite": "highest highest"}
    out, errors = fly(faulty(ramp(0.5), second))
    assert len(out.solutions[-1].excluded) == 2
    assert np.isfinite(errors.between(40, np.inf).rows["vpl_m"]).mean() > 0.99
    assert not errors.misleading.any()


@pytest.mark.parametrize(
    "drag", [{"velocity_mps": [0, 0.5, 0]}, {"acceleration_mps2": [0, 0.05, 0]}]
)
def test_a_drag_off_of_all_satellites_raises_an_alert_before_it_misleads(drag):
    out, errors = fly(faulty({"kind": "spoof", "start_s": 70, **drag}))
    assert events(out, "inertial_mismatch")
    assert (errors.between(90, 120).rows["reason"] == Reason.INERTIAL_MISMATCH).all()
    assert not errors.misleading.any()


def test_the_alert_for_a_drag_off_outlasts_a_restart_of_the_filter(monkeypatch):
    take_sensors, stops = Estimator.take_sensors, itertools.count()

    def diverge_once(estimator, imu_is_live):
        take_sensors(estimator, imu_is_live)
        if next(stops) == 190:
            estimator._filter.apply(restart(0, np.nan))

    monkeypatch.setattr(Estimator, "take_sensors", diverge_once)
    out, errors = fly(faulty({"kind": "spoof", "start_s": 70, "velocity_mps": [0, 0.5, 0]}))
    assert events(out, "diverged")
    assert (errors.between(100, 120).rows["reason"] == Reason.INERTIAL_MISMATCH).all()


@pytest.mark.parametrize(
    ("section", "imu", "named"),
    [
        ({"method": "inertial"}, None, r"needs an \[imu\]"),
        ({"gps": {"p_const": 1e-3}, "galileo": {"p_const": 1e-3}}, None, "p_const"),
        ({"gps": {"p_sat": 1e-3}, "galileo": {"p_sat": 1e-3}}, ImuSettings(), "256 fault modes"),
        ({"gps": {"p_sat": 0.05}, "galileo": {"p_sat": 0.05}}, None, "2048 fault modes"),
    ],
)
def test_settings_that_could_never_give_a_level_are_refused(section, imu, named):
    settings = msgspec.convert(
        {"integrity": section, "gnss": {"systems": ["gps", "galileo"]}}, Settings
    )
    with pytest.raises(InputError, match=named):
        Navigator(replace(settings, imu=imu))
