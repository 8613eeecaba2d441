import copy
import functools
import itertools
import math

import numpy as np
import pytest
from msgspec.structs import replace

from fusion.events import EventLog
from fusion.flags.board import Board, Finding
from fusion.flags.causes import Cause
from fusion.flags.path import MOTION_DTYPE, follow
from fusion.measurements import GnssEpoch, ImuSamples, Jamming, RfBand, RfStatus
from fusion.navigator import Navigator
from fusion.settings import AdviceSettings
from fusion.solution import SOLUTION_DTYPE, Event
from hil.in_memory import navigate
from hil.simulator.flight import simulate
from hil.simulator.legs import Turn
from tests.flights import fly, in_flight
from tests.fusion.flags.turns import flagged, leads_s, raised, straight, turn
from tests.recordings import changed


@functools.cache
def flown(steep):
    flight = simulate(turn(50, 120) if steep else straight(70.0))
    stream = list(flight.measurements())
    return flight, stream, navigate(flagged(flight.settings), stream)


def disturbed(change, **flags):
    """Fly straight on GNSS alone; ``change`` gets the signals, and the seconds after the 40th."""
    flight, stream, _ = flown(False)

    def epochs():
        for each in stream:
            if isinstance(each, GnssEpoch) and (t_s := elapsed_s(each.t_receiver_ns)) >= 0:
                each = copy.deepcopy(each)
                yield from change(each.observations, t_s) or ()
            yield each

    return navigate(replace(flagged(flight.settings, **flags), imu=None, baro=None), epochs())


def elapsed_s(t_ns):
    return (t_ns - flown(False)[0].start_ns) * 1e-9 - 40


def strongest(signals):
    return signals["sat"] == _strongest_sat()


@functools.cache
def _strongest_sat():
    signals = next(each for each in flown(False)[1] if isinstance(each, GnssEpoch)).observations
    return signals["sat"][signals["cn0_dbhz"].argmax()]


def test_a_steep_turn_has_a_caution_with_advice_before_its_warning():
    out = flown(True)[2]
    assert min(leads_s(out)) >= 2.0
    assert 0 < raised(out, "caution", "masking")[0].details["max_bank_deg"] < 50
    assert raised(out, "warning", "masking")[0].details["satellites"]


def test_straight_flight_raises_nothing():
    out = flown(False)[2]
    assert {event.kind for event in out.events} <= {"mode", "aligned"}
    assert out.status["flags"] == {"flag": None, "warning": [], "caution": []}


def test_flags_change_no_row_and_do_not_depend_on_the_chunks():
    flight, stream, out = flown(True)

    def cut(each):
        if not isinstance(each, ImuSamples):
            return [each]
        parts = (slice(k, k + 7) for k in range(0, len(each.t_ns), 7))
        return [ImuSamples(each.t_ns[k], each.accel_mps2[k], each.gyro_radps[k]) for k in parts]

    pieces = itertools.chain.from_iterable(map(cut, stream))
    assert navigate(flagged(flight.settings), pieces).events == out.events
    off = navigate(flagged(flight.settings, enabled=False), stream)
    assert not raised(off, "warning")
    for name in ("llh", "vpl_m"):
        np.testing.assert_array_equal(off.rows[name], out.rows[name])


def test_the_screen_passes_over_no_row_that_changes_a_flag():
    """A program's own test has every due row looked at in Python."""
    flight, stream, _ = flown(True)
    rng, seen = np.random.default_rng(3), []

    def fade(epoch):
        epoch.observations["cn0_dbhz"] -= 20 * (rng.random(len(epoch.observations)) < 0.005)

    def events(*tests):
        navigator = Navigator(flagged(flight.settings, hold_s=0.5))
        navigator.flags.tests += tests
        return [out for each in faded for out in navigator.push(each) if isinstance(out, Event)]

    faded = list(changed(stream, GnssEpoch, fade))
    screened = events()
    assert screened == events(lambda row: seen.append(row["t_ns"]) or [])
    assert sum(event.kind == "flag_cleared" for event in screened) > 5
    assert np.median(np.diff(seen)) == 2e8


def test_a_rising_jammer_gives_cautions_and_then_warnings():
    def jam(signals, t_s):
        signals["cn0_dbhz"] -= t_s

    out = disturbed(jam)
    for cause in ("interference", "cn0"):
        caution, warning = (raised(out, kind, cause)[0] for kind in ("caution", "warning"))
        assert warning.t_ns - caution.t_ns >= 2e9
        assert cause in out.status["flags"]["warning"]


def test_one_weak_signal_is_no_interference_and_its_flag_clears():
    def weaken(signals, t_s):
        signals["cn0_dbhz"][strongest(signals) & (t_s < 5)] = 22.0

    out = disturbed(weaken)
    assert [event.details["cause"] for event in raised(out, "warning")] == ["cn0"]
    assert len(raised(out, "flag_cleared", "cn0")) == 1
    assert not raised(out, "caution", "interference")


def test_a_receiver_that_gives_no_cn0_raises_nothing():
    def forget(epoch):
        epoch.observations["cn0_dbhz"] = np.nan

    flight, stream, _ = flown(False)
    epochs = changed(stream, GnssEpoch, forget)
    assert not raised(
        navigate(replace(flagged(flight.settings), imu=None), epochs), "warning", "cn0"
    )


def test_fluctuating_power_is_scintillation():
    rng = np.random.default_rng(1)

    def fade(signals, _):
        signals["cn0_dbhz"][strongest(signals)] += 10 * np.log10(rng.gamma(1.0))

    assert raised(disturbed(fade), "warning", "scintillation")


def test_code_that_leaves_its_carrier_is_multipath():
    def echo(signals, t_s):
        signals["pseudorange_m"][strongest(signals)] += 15.0 * np.sin(t_s / 2)

    assert raised(disturbed(echo), "warning", "multipath")


def test_the_receivers_word_on_jamming_counts():
    def report(_, t_s):
        return [RfStatus((RfBand(0, Jamming.WARNING if t_s < 9 else Jamming.CRITICAL, 0.5, 1.0),))]

    events = [each for each in disturbed(report).events if "cause" in each.details]
    assert [each.kind for each in events] == ["caution", "warning"]


def test_lost_satellites_are_geometry_and_level_but_not_masking():
    def lose(signals, _):
        signals["pseudorange_m"][6:] = np.nan

    assert disturbed(lose).status["flags"]["warning"] == ["geometry", "protection_level"]


@pytest.mark.parametrize("warning", [False, True])
def test_a_test_that_comes_and_goes_does_not_chatter(warning):
    log = EventLog()
    board = Board(3.0, log)
    for t_s in range(1, 600):
        board.update(t_s * 10**9, [Finding(int(Cause.CN0), warning, "weak")] * (t_s % 10 == 0))
    assert len(log.outputs) == 5
    board.update(700 * 10**9, [])
    assert log.outputs[-1].kind == "flag_cleared"


def test_traffic_ahead_gives_a_caution_with_an_escape_and_then_a_warning():
    flight, stream, _ = flown(False)
    lat_rad, lon_rad, height_m = flight.truth["llh"][-1].tolist()
    place = math.degrees(lat_rad), math.degrees(lon_rad), height_m
    tracks = tuple(
        ("balloon", flight.start_ns * 1e-9 + t_s, *place, 20.0, 20.0) for t_s in range(200)
    )
    settings = replace(flagged(flight.settings), advice=AdviceSettings(tracks=tracks))
    out = navigate(settings, stream)
    caution, warning = (raised(out, kind, "separation")[0] for kind in ("caution", "warning"))
    assert caution.t_ns < warning.t_ns
    assert (caution.details["traffic"], caution.details["escape"]) == ("balloon", "clear")


@pytest.mark.parametrize("seed", [1, 2])
def test_a_caution_before_alignment_quotes_no_bank_beyond_the_expected_one(seed):
    chosen = in_flight(Turn(turn_deg=40, bank_deg=30), overrides=(f"seed={seed}", "gnss.rate_hz=1"))
    out, _ = fly(chosen, lambda settings: flagged(settings, masked_satellites=2))
    (aligned,) = (each for each in out.events if each.kind == "aligned")
    early = [each for each in raised(out, "caution", "masking") if each.t_ns < aligned.t_ns]
    assert early and all(0 < each.details["bank_deg"] <= 45 for each in early)


@pytest.mark.parametrize("sigma_mps", [0.05, 0.3, 0.8, 3.0])
def test_noisy_velocities_in_level_flight_make_no_bank(sigma_mps):
    rng, row = np.random.default_rng(1), np.zeros(1, SOLUTION_DTYPE)[0]
    motion, banks_rad = np.zeros(1, MOTION_DTYPE)[0], []
    row["euler_rad"], row["sigma_vel_n_mps"] = np.nan, sigma_mps
    for step_s in [1e9] + [0.2] * 500:
        row["vel_n_mps"] = rng.normal([60.0, 0.0, 0.0], sigma_mps)
        follow(motion, row, step_s, True)
        banks_rad.append(motion["euler_rad"][0])
    assert np.abs(banks_rad).max() < math.radians(8.0)
