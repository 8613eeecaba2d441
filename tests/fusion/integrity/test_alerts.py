"""Who is blamed when sources disagree, and on what evidence an alert ends."""

from dataclasses import replace

import numpy as np
import pytest

from fusion.measurements import GnssEpoch
from fusion.solution import Integrity, Reason
from hil.in_memory import navigate
from hil.simulator.flight import simulate
from hil.simulator.legs import Cruise, Turn
from tests.flights import fly
from tests.fusion.integrity.test_inertial import WEAVE, faulty, integrity, ramp
from tests.recordings import events

SLOW = "imu.rate_hz=25", "gnss.rate_hz=1", "baro.rate_hz=2"


def flown(*faults, legs=None, duration_s=160, overrides=(), settings=lambda given: given):
    legs = (*WEAVE, *(legs or [Cruise(duration_s=duration_s)]))
    return fly(faulty(*faults, legs=legs, overrides=(*SLOW, *overrides)), settings)


def spoof(**keys):
    return {"kind": "spoof", "start_s": 70, **keys}


def reasons(errors, start_s, end_s=np.inf):
    return set(map(Reason, errors.between(start_s, end_s).rows["reason"].tolist()))


@pytest.mark.parametrize("system", ["gps", "galileo"])
@pytest.mark.parametrize("speed_mps", [2.0, 30.0])
def test_a_constellation_that_jerks_away_from_the_imu_is_the_one_excluded(system, speed_mps):
    out, errors = flown(spoof(satellite=system, velocity_mps=[0, speed_mps, 0]))
    assert {event.details["source"][0] for event in events(out, "exclusion")} == {
        "GE"[system != "gps"]
    }
    assert errors.horizontal_m.max() < 5.0
    assert reasons(errors, 90) == {Reason.UNMONITORED_RISK if system == "gps" else Reason.NONE}
    assert not errors.misleading.any()


@pytest.mark.parametrize("system", ["gps", "galileo"])
@pytest.mark.parametrize(
    ("speed_mps", "method"), [(0.2, "inertial"), (0.2, "snapshot"), (5, "snapshot")]
)
def test_of_two_constellations_that_disagree_neither_is_excluded(system, speed_mps, method):
    drag = spoof(satellite=system, velocity_mps=[0, speed_mps, 0])
    out, errors = flown(drag, duration_s=220, settings=integrity(method=method))
    assert all(e.details["source"][0] == "GE"[system != "gps"] for e in events(out, "exclusion"))
    assert len(out.solutions[-1].excluded) <= 2
    assert (errors.between(230, np.inf).rows["integrity"] == Integrity.ALERT).all()
    assert not errors.misleading.any()


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_weak_constellation_is_not_picked_apart_by_a_slow_drag_of_gps(seed):
    drag = spoof(satellite="gps", acceleration_mps2=[0.037, -0.011, 0.004])
    fewer = {"kind": "outage", "satellite": "E01", "start_s": 0}
    _, errors = flown(drag, fewer, duration_s=120, overrides=(f"seed={seed}",))
    assert reasons(errors, 140) <= {Reason.SOURCES_DISAGREE, Reason.INERTIAL_MISMATCH}
    assert not errors.misleading.any()


def test_their_dispute_ends_when_they_agree_again_and_not_when_one_falls_silent():
    drag = spoof(satellite="gps", velocity_mps=[0, 3.0, 0])
    silence = {"kind": "outage", "satellite": "galileo", "start_s": 100}
    snapshot = integrity(method="snapshot")
    assert reasons(flown(drag, silence, settings=snapshot)[1], 90) == {Reason.SOURCES_DISAGREE}
    out, errors = flown({**drag, "duration_s": 30}, settings=snapshot)
    assert reasons(errors, 90, 125) == {Reason.SOURCES_DISAGREE}
    assert reasons(errors, 150) == {Reason.NONE}
    assert len(events(out, "alert_cleared")) == 1
    assert not errors.misleading.any()


def test_a_constellation_that_contradicts_itself_is_excluded():
    scatter = {"kind": "range_step", "satellite": "galileo", "size_m": 300, "scatter": True}
    out, errors = flown({**scatter, "start_s": 70})
    assert {name[0] for name in out.solutions[-1].excluded} == {"E"}
    assert reasons(errors, 110) == {Reason.NONE}
    assert not errors.misleading.any()


@pytest.mark.parametrize("rate_mps", [0.15, 0.3, -0.8])
def test_a_lone_ramp_is_no_spoofing_and_takes_no_other_satellite_with_it(rate_mps):
    out, errors = flown(ramp(rate_mps, 60), overrides=('gnss.constellations=["gps24"]',))
    assert [event.kind for event in out.events if event.severity != "info"] == ["exclusion"]
    assert reasons(errors, 5) == {Reason.NONE}
    assert not errors.misleading.any()


@pytest.mark.parametrize("drag", [{"velocity_mps": [2, 0, 0]}, {"velocity_mps": [0, 30, -3]}])
@pytest.mark.parametrize("grade", ["consumer", "tactical"])
def test_the_alert_for_a_spoofer_lasts_as_long_as_it_does(drag, grade):
    out, errors = flown(spoof(**drag), duration_s=420, overrides=(f"imu.grade={grade}",))
    assert reasons(errors, 80) == {Reason.INERTIAL_MISMATCH}
    assert not events(out, "imu_fault") and not events(out, "alert_cleared")
    assert not errors.misleading.any()


@pytest.mark.parametrize("drag", [{"velocity_mps": [2, 0, 0]}, {"velocity_mps": [0, 30, -3]}])
@pytest.mark.parametrize("grade", ["consumer", "tactical"])
def test_that_alert_ends_when_gnss_comes_back_to_the_imu(drag, grade):
    out, errors = flown(spoof(duration_s=40, **drag), overrides=(f"imu.grade={grade}",))
    assert reasons(errors, 80, 110) == {Reason.INERTIAL_MISMATCH}
    assert reasons(errors, 150) == {Reason.NONE}
    assert "come back" in events(out, "alert_cleared")[0].message
    assert not errors.misleading.any()


def step(size_m, start_s, sign=1):
    """A jump between two epochs."""
    speed_mps = 2.0 * sign * size_m
    return [
        {"kind": "spoof", "start_s": start_s + late_s, "velocity_mps": [way * speed_mps, 0, 0]}
        for late_s, way in ((0.2, 1), (0.7, -1))
    ]


@pytest.mark.parametrize("systems", ['["gps24"]', '["gps24", "galileo24"]'])
@pytest.mark.parametrize(("jammed_s", "speed_mps"), [(5, 10), (20, 5), (40, 20)])
def test_a_spoofer_that_jams_first_is_not_taken_for_a_satellite(jammed_s, speed_mps, systems):
    jam = {"kind": "outage", "start_s": 68, "duration_s": jammed_s}
    overrides = (f"gnss.constellations={systems}",)
    drag = spoof(velocity_mps=[speed_mps, 0, 0])
    _, errors = flown(jam, drag, duration_s=125, overrides=overrides)
    assert reasons(errors, 75 + jammed_s) == {Reason.INERTIAL_MISMATCH}
    assert not errors.misleading.any()


@pytest.mark.parametrize("size_m", [15, 100])
def test_a_jump_of_all_ranges_out_of_the_level_is_an_alert(size_m):
    _, errors = flown(*step(size_m, 70), duration_s=80)
    assert reasons(errors, 75) == {Reason.INERTIAL_MISMATCH}
    assert not errors.misleading.any()


@pytest.mark.parametrize(
    "then",
    [
        [],
        [*step(20, 200), *step(20, 220, -1)],
        [{"kind": "imu_zeroed", "start_s": 100, "duration_s": 5}],
    ],
    ids=["turns", "wobble", "imu drops out"],
)
def test_nothing_but_letting_go_ends_a_spoofers_alert(then):
    legs = [Cruise(duration_s=100), Turn(turn_deg=360, bank_deg=45)] * 2
    overrides = "imu.grade=consumer", "gnss.rate_hz=0.5"
    _, errors = flown(spoof(velocity_mps=[5, 0, 0]), *then, legs=legs, overrides=overrides)
    assert (errors.between(80, np.inf).rows["integrity"] == Integrity.ALERT).all()


def test_a_spoofer_cannot_have_the_imu_condemned_by_teaching_it_a_bias():
    teach = {"kind": "spoof", "start_s": 50, "duration_s": 100, "acceleration_mps2": [0, 0, 0.01]}
    out, errors = flown(teach, spoof(start_s=149.5, velocity_mps=[5, 0, 0]), duration_s=400)
    assert reasons(errors, 155) == {Reason.INERTIAL_MISMATCH}
    assert not events(out, "imu_fault")


def test_a_jump_in_gnss_time_ends_no_alert():
    legs = *WEAVE, Cruise(duration_s=100)
    flight = simulate(faulty(spoof(velocity_mps=[2, 0, 0]), legs=legs, overrides=SLOW))
    stream = list(flight.measurements())
    for k in [k for k, each in enumerate(stream) if isinstance(each, GnssEpoch)][100:103]:
        stream[k] = replace(stream[k], t_receiver_ns=stream[k].t_receiver_ns - 30 * 10**9)
    out = navigate(flight.settings, stream)
    assert events(out, "time_jump")
    assert out.rows["reason"][-1] == Reason.INERTIAL_MISMATCH


def test_a_dispute_is_not_settled_by_excluding_most_of_one_side():
    drag = spoof(satellite="gps", velocity_mps=[0, 3.0, 0])
    fewer = {"kind": "outage", "satellite": "E01 E07", "start_s": 100}
    _, errors = flown(drag, fewer, settings=integrity(method="snapshot"))
    assert reasons(errors, 90) == {Reason.SOURCES_DISAGREE}


@pytest.mark.parametrize("size", [0.05, 0.5])
@pytest.mark.parametrize("axis", [0, 2])
def test_a_false_acceleration_is_never_taken_for_a_failed_imu(size, axis):
    legs = Cruise(duration_s=60), Turn(turn_deg=180), Cruise(duration_s=60)
    out, errors = flown(spoof(acceleration_mps2=(size * np.eye(3)[axis]).tolist()), legs=legs)
    assert reasons(errors, 110) == {Reason.INERTIAL_MISMATCH}
    assert not events(out, "imu_fault")


@pytest.mark.parametrize("step", [{"accel_mps2": [0, 0, 0.3]}, {"gyro_dps": [0, 0.5, 0]}])
def test_an_imu_whose_height_leaves_gnss_and_the_barometer_has_failed(step):
    legs = Cruise(duration_s=60), Turn(turn_deg=120), Cruise(duration_s=60)
    out, errors = flown({"kind": "imu_bias", "start_s": 70, **step}, legs=legs)
    assert "barometer agree against it" in events(out, "imu_fault")[0].message
    assert reasons(errors, errors.elapsed_s[-1] - 10) == {Reason.NONE}
    assert not errors.misleading.any()


IMU_STEP = {"kind": "imu_bias", "start_s": 80, "accel_mps2": [0, 0, 0.1]}
BARO_STEP = {"kind": "baro_step", "start_s": 80, "size_m": 60}


@pytest.mark.parametrize("weather", [True, False])
@pytest.mark.parametrize("fault", [IMU_STEP, BARO_STEP], ids=["imu", "baro"])
def test_without_gnss_neither_imu_nor_barometer_is_blamed_and_with_it_the_right_one(fault, weather):
    outage = {"kind": "outage", "start_s": 75, "duration_s": 60}
    overrides = (f"baro.synthetic_weather={str(weather).lower()}",)
    out, errors = flown(outage, fault, overrides=overrides)
    assert reasons(errors, 110, 134) == {Reason.SOURCES_DISAGREE}
    blamed = [each for each in out.events if each.kind in ("exclusion", "imu_fault")]
    assert {each.details["source"] for each in blamed} == {"imu" if fault is IMU_STEP else "baro"}
    assert blamed[0].t_ns > errors.between(134, 135).rows["t_ns"][0]
    assert not events(out, "inertial_mismatch")
    assert reasons(errors, 170) == {Reason.NONE}
    assert not errors.misleading.any()


@pytest.mark.parametrize("override", ["imu.grade=consumer", "gnss.rate_hz=0.2"])
@pytest.mark.parametrize("outage_s", [None, 70, 83])
def test_a_step_of_the_barometer_never_condemns_the_imu(override, outage_s):
    outage = [{"kind": "outage", "start_s": outage_s, "duration_s": 110}] * bool(outage_s)
    out, errors = flown(BARO_STEP, *outage, duration_s=200, overrides=(override,))
    assert not events(out, "imu_fault")
    assert not errors.misleading.any()


@pytest.mark.parametrize("coasting", [False, True])
@pytest.mark.parametrize(
    ("fault", "named"),
    [
        ({"kind": "imu_frozen"}, "repeats one sample"),
        ({"kind": "imu_zeroed"}, "reads zero"),
        ({"kind": "imu_stuck", "axes": ["gyro_z"]}, "down gyro is stuck"),
    ],
)
def test_an_imu_that_stops_measuring_is_named_within_a_second(fault, named, coasting):
    outage = [{"kind": "outage", "start_s": 60, "duration_s": 45}] * coasting
    legs = Cruise(duration_s=40), Turn(turn_deg=90), *WEAVE
    out, errors = flown({**fault, "start_s": 70, "duration_s": 30}, *outage, legs=legs)
    (told,) = events(out, "imu_fault")
    assert named in told.message and not events(out, "inertial_mismatch")
    assert Reason.IMU_FAULT in reasons(errors, 70, 71)
    assert reasons(errors, 74, 100) == {Reason.IMU_FAULT if coasting else Reason.NONE}
    assert len(events(out, "aligned")) == 2
    assert np.diff(errors.elapsed_s).max() < 0.05
    assert not errors.misleading.any()


@pytest.mark.parametrize("overrides", [(), ("errors.enabled=false",)], ids=["noisy", "perfect"])
def test_repeated_samples_and_a_perfect_imu_are_no_fault(overrides):
    out, errors = flown({"kind": "imu_repeats", "start_s": 0}, overrides=overrides)
    assert not [event for event in out.events if event.severity != "info"]
    assert reasons(errors, 5) == {Reason.NONE}
