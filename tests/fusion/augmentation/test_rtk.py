"""RTK on the real pairs, and through the simulator's turns and slips."""

import copy
import dataclasses
import functools

import numpy as np
import pytest

from fusion.augmentation import rtk
from fusion.filter.aids import carrier as carrier_aid
from fusion.filter.fixing import fix_ambiguities
from fusion.measurements import BaseEpoch, GnssEpoch
from fusion.solution import Corrections
from hil.simulator.legs import Cruise, Turn
from tests.flights import fly, for_rtk, in_flight
from tests.fusion.augmentation.test_dgnss import TWO, cut
from tests.pairs import OEM719, RINEX2, SHORT
from tests.recordings import events, rms
from tests.warm_up import navigate_warm

RTK = "corrections.method=rtk"


def is_fixed(errors):
    return errors.rows["corrections"] == Corrections.RTK_FIXED


def distance_m(errors):
    return np.linalg.norm(errors.ned_m, axis=1)


@functools.cache
def first_seconds():
    return SHORT.run(RTK, TWO, stream=cut(20))


def test_the_short_baseline_is_fixed_throughout_to_millimetres():
    errors = SHORT.run(RTK, TWO)[1]
    assert len(errors.rows) == 301
    assert is_fixed(errors).mean() >= 0.99
    assert rms(distance_m(errors)) <= 0.015
    assert np.isfinite(errors.rows["hpl_m"]).all()
    assert not errors.misleading.any()


@pytest.mark.parametrize("pair", [OEM719, RINEX2], ids=["oem719", "rinex2"])
def test_a_baseline_is_the_one_that_its_source_states(pair):
    errors = pair.run(RTK)[1]
    assert is_fixed(errors)[10:].all()
    assert np.linalg.norm(np.median(errors.ned_m[is_fixed(errors)], axis=0)) < 0.03
    assert not errors.misleading.any()


def test_the_levels_hold_when_the_integers_are_grossly_wrong(monkeypatch):
    def wrong(*arguments):
        if (fixed := fix_ambiguities(*arguments)) is None:
            return None
        cycles = np.random.default_rng(1).integers(-400, 400, len(fixed.states))
        slip = np.rint(fixed.cycles_per_m @ (0.19 * cycles))
        return dataclasses.replace(fixed, integers=fixed.integers + slip)

    right = first_seconds()[1]
    monkeypatch.setattr(carrier_aid, "fix_ambiguities", wrong)
    errors = SHORT.run(RTK, TWO, stream=cut(20))[1]
    assert (errors.horizontal_m > right.rows["hpl_m"]).any()
    assert np.isfinite(errors.rows["hpl_m"]).all()
    assert not errors.misleading.any()


@pytest.mark.parametrize(("kind", "who"), [(GnssEpoch, "rover"), (BaseEpoch, "base")])
def test_without_carriers_it_is_dgnss_and_says_whose_are_missing(kind, who):
    stream = copy.deepcopy(cut(10))
    for each in stream:
        if isinstance(each, kind):
            getattr(each, "epoch", each).observations["carrier_cycles"] = np.nan
    out, errors = SHORT.run(RTK, TWO, stream=stream)
    assert set(errors.rows["corrections"][2:]) == {Corrections.DGNSS}
    assert f"carrier phase from the {who}" in events(out, "corrections")[-1].message
    assert not errors.misleading.any()


def test_a_base_too_far_to_fix_gives_float_rows_and_its_distance():
    out, errors = RINEX2.run(RTK, "corrections.max_fix_km=2")
    assert set(errors.rows["corrections"][2:]) == {Corrections.RTK_FLOAT}
    assert any("this one is 3 km away" in event.message for event in out.events)
    assert not errors.misleading.any()


def test_a_base_that_ends_is_given_up_step_by_step():
    stream = cut(45, base_at=lambda t_s: t_s < 5)
    errors = SHORT.run(RTK, TWO, "corrections.max_age_s=35", stream=stream)[1]
    kinds = errors.rows["corrections"][[4, 20, 37, 44]].tolist()
    assert kinds == [getattr(Corrections, n) for n in ("RTK_FIXED", "RTK_FLOAT", "DGNSS", "NONE")]
    assert not errors.misleading.any()


def test_an_arc_ends_at_a_flagged_slip_and_at_a_missed_epoch():
    signals = next(each for each in cut(1) if isinstance(each, GnssEpoch)).observations
    signals = signals[np.isfinite(signals["carrier_cycles"])][:3].copy()
    signals["flags"], arcs = 0, rtk.SignalArcs()
    first, slipped = arcs.of(signals), signals.copy()
    slipped["flags"][0] = rtk.SLIP
    arcs.of(slipped[:2].copy())
    assert (arcs.of(signals) == first).tolist() == [False, True, False]


def test_it_stays_fixed_and_right_through_banked_turns_and_slips():
    legs = Cruise(duration_s=20.0), Turn(turn_deg=120.0, bank_deg=35.0), Cruise(duration_s=15.0)
    flight = in_flight(*legs, overrides=("imu.rate_hz=20", "gnss.rate_hz=1"))
    flights = [fly(for_rtk(flight, seed, slips=range(10, 50, 8)))[1] for seed in range(3)]
    assert np.mean([is_fixed(errors.between(10, 99)) for errors in flights]) >= 0.9
    for errors in flights:
        assert distance_m(errors.where(is_fixed(errors)).fused).max() < 0.25
        assert not errors.misleading.any()


def test_nothing_is_compiled_after_warm_up():
    late, counters = navigate_warm(SHORT.rig(RTK).settings, cut(10))
    assert counters["epochs_fixed"]
    assert not late
