"""The airborne service in the node: real pairs, spoilt broadcasts and faults in the air."""

import dataclasses
import functools
import math

import numpy as np
import pytest

from fusion.augmentation.gbas import air_receiver
from fusion.augmentation.gbas.bias_bounds import BOUNDS
from fusion.augmentation.gbas.messages import MeasurementType, Type1, Type11, decode, encode
from fusion.augmentation.gbas.station_data import Block6, StationData
from fusion.estimator.backlog import DELAY_NS
from fusion.gnss.signals import parse_satellite, satellite_name
from fusion.measurements import Ephemerides, GbasBlock
from fusion.solution import Corrections, Severity, Use
from hil.simulator.faults.kinds import IonosphericFront, ReferenceFault, TroposphericWall
from tests.approaches import (
    NO_ERRORS,
    flown,
    pair_served,
    pair_settings,
    pair_stream,
    served,
    unmonitored,
    wall_over_margin,
    with_faults,
)
from tests.pairs import SHORT, STROMLO
from tests.warm_up import navigate_warm

SPOILT_S, FINAL_S = (8, 14), 70
IONOSPHERE_FREE = MeasurementType.IONOSPHERE_FREE
HIGHEST = parse_satellite("G11")


def flight():
    return flown(final_s=28)


@functools.cache
def blocks():
    return list(flight().gbas_blocks())


def spoilt(change, span_s=SPOILT_S):
    """Give the broadcast with the messages of a span changed, or lost where that gives None."""
    for t_ns, block in blocks():
        if not span_s[0] <= 1e-9 * (t_ns - flight().start_ns) < span_s[1]:
            yield t_ns, block
        elif changed := change(decode(block.data)):
            yield t_ns, GbasBlock(changed if isinstance(changed, bytes) else encode(changed))


def of_type(kind, **fields):
    return lambda each: dataclasses.replace(each, **fields) if isinstance(each, kind) else each


def on_highest(**fields):
    """Put the highest satellite's corrections 0.5 m out, and mark them in message 1."""

    def change(message):
        if not isinstance(message, StationData):
            rows = message.measurements
            rows["prc_m"][rows["sat"] == HIGHEST] += 0.5
            for name, value in fields.items() if isinstance(message, Type1) else ():
                rows[name][rows["sat"] == HIGHEST] = value
        return message

    return change


def assert_sound(run):
    """Neither the service's levels nor the node's mislead, and the node's never lapse."""
    assert 0 < run.over_level.max() < 1 and not run.node.misleading.any()
    assert np.isfinite(run.node.between(1 + DELAY_NS * 1e-9, math.inf).rows["vpl_m"]).all()
    assert (np.isnan(run["vpl_m"]) == (run["state"] == "waiting")).all()


@pytest.mark.parametrize("pair", [SHORT, STROMLO], ids=["short", "stromlo"])
def test_a_real_pair_is_within_a_metre_and_never_misleads(pair):
    run = pair_served(pair, 200)
    assert run.states[-1] == "gast_d" and len(run.states) <= 2 and not run.told("gbas_exclusion")
    for across_m, vertical_m in (run.errors_m, (run.node.horizontal_m, run.node.vertical_m)):
        assert np.nanpercentile(across_m, 95) < 1.0 and np.nanpercentile(vertical_m, 95) < 1.5
    assert_sound(run)


@pytest.mark.parametrize(
    ("keys", "state"),
    [
        ({"service": "C"}, "gast_c"),
        ({}, "gast_d"),
        ({"service": "F"}, "gast_f"),
        ({"service": "F", "dual_frequency": "ionosphere_free"}, "gast_f_ionosphere_free"),
    ],
)
def test_each_service_finds_the_antenna_of_a_flight_without_errors(keys, state):
    run = served(flown(NO_ERRORS, final_s=24), approach={"fas_val_m": 25}, **keys)
    assert run.states[-1] == state and np.abs(run.miss_n_m[-1]).max() < 0.05
    assert run["vertical_deviation_m"][-1] == pytest.approx(61 + 0.9 - 15, abs=2.5)
    assert run["lateral_deviation_m"][-1] == pytest.approx(0.1, abs=0.1)


def test_the_sigma_in_the_air_follows_the_noise_of_a_filter_that_settles(monkeypatch):
    sigmas_m, correct = [], air_receiver.correct

    def noted(*arguments):
        rows = correct(*arguments)
        sigmas_m.append(math.sqrt(rows["air_m2"][rows["air_m2"] > 0].min()))
        return rows

    monkeypatch.setattr(air_receiver, "correct", noted)
    pair_served(SHORT, 200, service="C")
    variances = [1.0]  # of white noise through the filter
    for count in range(2, 201):
        gain = max(1 / count, 1 / 100)
        variances.append(gain**2 + (1 - gain) ** 2 * variances[-1])
    expected = np.sqrt(np.array(variances[-150:]) / variances[-1])
    assert np.array(sigmas_m[-150:]) / sigmas_m[-1] == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("inertial", [False, True])
def test_expired_corrections_are_not_applied_and_the_loss_is_told(inertial):
    run = served(flight(), spoilt(lambda _: None), inertial=inertial)
    assert run.states == ["waiting", "gast_d", "waiting", "gast_d"]
    assert np.nanmax(run["age_s"]) <= 3.5 and run.counted("correction_losses") == 1
    lost, warned = run.told("corrections", state="waiting")[-1], run.told("warning", cause="gbas")
    assert lost.severity == Severity.WARNING and run.at_s(lost) == run.at_s(warned[0]) == 11
    assert (run.node.between(11.5, 14.5).rows["corrections"] == Corrections.NONE).all()
    assert_sound(run)


def test_a_block_with_a_bad_crc_is_as_if_it_had_not_come():
    def flipped(message):
        data = bytearray(encode(message))
        data[15] ^= 1
        return bytes(data)

    run, without = (served(flight(), spoilt(each)) for each in (flipped, lambda _: None))
    assert run.counted("gbas_bad_crc") >= 24
    assert run.out.rows.tobytes() == without.out.rows.tobytes()


@pytest.mark.parametrize("shift_s", [-1200, 1200])
def test_a_broadcast_of_another_time_is_not_applied_though_its_z_counts_fit(shift_s):
    run = served(flight(), [(t, GbasBlock(b.data, t + shift_s * 10**9)) for t, b in blocks()])
    assert run.states == ["waiting"] and "are of 2025-06-12" in run["waiting"][-1]


def test_a_correction_for_another_issue_of_data_is_not_applied():
    def lacking(message):
        if isinstance(message, StationData):
            return message
        rows = message.measurements
        return dataclasses.replace(message, measurements=rows[rows["sat"] != HIGHEST])

    run, without = (served(flight(), spoilt(each)) for each in (on_highest(iod=251), lacking))
    assert run.counted("gbas_issue_mismatches") == 6
    assert run["satellites"][10] == run["satellites"][-1] - 1
    assert run.out.rows.tobytes() == without.out.rows.tobytes()


def test_the_grounds_issue_stands_in_when_the_aircraft_has_a_newer_one():
    at_ns, records = flight().start_ns + 10 * 10**9, flight().sky.broadcast(flight().start_ns)
    newer = records[records["sat"] == HIGHEST]
    newer["iode"], newer["sent_ns"] = newer["iode"] + 1, at_ns
    newer["af0_s"] += 1e-8
    sent = sorted([*blocks(), (at_ns, Ephemerides(newer))], key=lambda pair: pair[0])
    run, plain = served(flight(), sent), served(flight(), blocks())
    assert not run.counted("gbas_issue_mismatches")
    assert run.miss_n_m[1:] == pytest.approx(plain.miss_n_m[1:], abs=1e-3)


def test_an_ephemeris_that_fails_the_grounds_crc_is_not_corrected():
    run = served(flight(), spoilt(of_type(Type1, ephemeris_crc=1)))
    assert run["satellites"][10] == run["satellites"][-1] - 1 == run["satellites"][5] - 1


def test_a_satellite_that_the_ground_withdraws_leaves_the_node_too():
    run = served(flight(), spoilt(on_highest(sigma_m=np.nan)))
    before, during = (run.out.reports[at].satellites for at in (5, 10))
    assert before["use"][before["sat"] == HIGHEST] == Use.USED
    assert during["use"][during["sat"] == HIGHEST] == Use.DO_NOT_USE


def test_the_service_steps_down_as_its_streams_stop_and_is_a_caution():
    def changed(t_ns, message):
        kind, at_s = getattr(message, "measurement_type", None), 1e-9 * (t_ns - flight().start_ns)
        stops_s = {MeasurementType.DIVERGENCE_FREE: 13, IONOSPHERE_FREE: 16}
        return at_s < (19 if isinstance(message, Type11) else stops_s.get(kind, math.inf))

    left = [(t_ns, block) for t_ns, block in blocks() if changed(t_ns, decode(block.data))]
    run = served(flight(), left, service="F", approach={"fas_val_m": 25})
    ladder = ["gast_f", "gast_f_ionosphere_free", "gast_d", "gast_c"]
    assert run.states[-4:] == ladder and "waiting" not in run.states[1:]
    falls = run.told("corrections")[-3:]
    assert all("divergence-free" in each.message and each.severity == "warning" for each in falls)
    assert run.at_s(run.told("caution", cause="gbas")[-1]) == run.at_s(falls[0])
    assert_sound(run)


def test_a_level_over_the_limit_of_the_approach_is_a_warning():
    run = served(flown(final_s=FINAL_S), service="C", approach={"fas_val_m": 1.0})
    (warning,) = run.told("warning", cause="gbas")
    assert "VPL" in warning.message and run["val_m"][1] > run["val_m"][-1] == 1.0
    assert run.at_s(warning) - np.flatnonzero(run["vpl_m"] <= run["val_m"])[-1] in (1, 2)


@pytest.mark.parametrize(
    ("fields", "keys", "words"),
    [
        ({"gcid": 7}, {}, "station NAVF to declare itself healthy"),
        ({"gcid": 1}, {}, "a station that serves more than GAST C, for GAST D"),
        ({"reference_llh": (0.85, 0.2, 0.0)}, {}, "a station within 44 km; NAVF is 69 km away"),
        ({}, {"station": "EDMO"}, "station EDMO (corrections.gbas.station); only NAVF is heard"),
    ],
)
def test_it_says_what_it_waits_for(fields, keys, words):
    run = served(flight(), spoilt(of_type(StationData, **fields), (0, 99)), **keys)
    assert run["waiting"][-1] == words


def test_the_stations_bias_bound_is_used_unless_the_config_names_one():
    sent = list(spoilt(of_type(StationData, block6=Block6(curves=((0.0, 9.0, 0.1),))), (0, 99)))
    keys = {}, {"bias_curve": (0.0, 9.0, 0.2)}, {"bias_bound": "none"}
    theirs, own, none = (served(flight(), sent, **each) for each in keys)
    bias_m = theirs["vertical_bias_m"][-1]
    assert bias_m > 0.1 and own["vertical_bias_m"][-1] == pytest.approx(2 * bias_m)
    assert theirs["vpl_m"][-1] == pytest.approx(none["vpl_m"][-1] + bias_m, abs=0.01)


def test_a_drifting_reference_receiver_raises_h1_until_it_is_excluded():
    fault = ReferenceFault(start_s=20, satellite="all", scatter=True, station=2, rate_mps=0.15)
    faulty = with_faults(flown(final_s=FINAL_S), fault)
    run = served(faulty, faulty.gbas_blocks(station := faulty.ground_station()))
    assert station.status()["receivers"]["receiver 2"] == "excluded"
    share = run["vertical_h1_m"] / run["vertical_h0_m"]
    assert share[20:].max() > 1.1 * share[10:20].max() and run.states == ["waiting", "gast_d"]
    assert_sound(run)


@functools.cache
def through_a_front(**keys):
    """Give a flight and its broadcast. The slope is steep, so that a short flight will do."""
    front = IonosphericFront(start_s=0, gradient_mm_per_km=5000, follows_satellite=True, **keys)
    fronted = flown(faults=(front,), final_s=FINAL_S)
    return fronted, list(fronted.gbas_blocks())


@pytest.mark.parametrize(
    ("keys", "monitor"), [({}, "divergence"), ({"divergence_limit_mps": 9}, "dsigma")]
)
def test_a_front_that_overtakes_the_aircraft_trips_each_monitor(keys, monitor):
    run = served(*through_a_front(speed_mps=65), systems=("gps",), **keys)
    (trip,) = run.told("gbas_exclusion")
    assert trip.details == {"satellite": satellite_name(HIGHEST), "monitor": monitor}
    assert_sound(run)


def test_a_standing_front_passes_the_alert_limit_only_without_the_monitors():
    flown_and_sent = through_a_front(speed_mps=0, distance_km=-5)
    assert unmonitored(*flown_and_sent, systems=("gps",)).hazardous.any()
    run = served(*flown_and_sent, systems=("gps",))
    assert run.told("gbas_exclusion", satellite=satellite_name(HIGHEST)) and not run.hazardous.any()
    assert not run.node.misleading.any()


def test_gast_f_goes_ionosphere_free_in_a_gradient_and_keeps_the_satellite():
    def delayed(message):
        """A standing gradient is in every correction but the ionosphere-free one."""
        if getattr(message, "measurement_type", IONOSPHERE_FREE) != IONOSPHERE_FREE:
            message.measurements["prc_m"][
                message.measurements["sat"] == parse_satellite("E14")
            ] += 20
        return message

    run = served(flight(), spoilt(delayed, (20, 99)), service="F", approach={"fas_val_m": 25})
    assert run.told("gbas_exclusion", satellite="E14", monitor="gradient")
    assert run.states[-2:] == ["gast_f", "gast_f_ionosphere_free"]
    assert run["satellites"][-1] == run["satellites"][15] and "ionosphere" in run["waiting"][-1]
    assert_sound(run)


def test_a_satellite_returns_once_it_has_passed_for_the_hold():
    def biased(message):
        if not isinstance(message, StationData):
            message.measurements["prc_m"][message.measurements["sat"] == HIGHEST] += 30.0
        return message

    run = served(flight(), spoilt(biased), service="C", hold_s=10)
    (out,), (back,) = run.told("gbas_exclusion"), run.told("gbas_readmission")
    assert run.at_s(out) == 9 and run.at_s(back) in (19, 20)
    assert run["satellites"][15] == run["satellites"][-1] - 1
    assert_sound(run)


def test_each_bias_bound_grows_the_level_by_more_than_a_walls_error():
    wall = TroposphericWall(start_s=0, toward_deg=180, distance_km=0.5)
    walled = flown(NO_ERRORS, faults=(wall,), final_s=28)
    sent = list(walled.gbas_blocks())
    plain = served(walled, sent, bias_bound="none")
    assert np.nanmax(plain.errors_m[1]) > 0.1
    for method in BOUNDS:
        assert 0 < wall_over_margin(served(walled, sent, bias_bound=method), plain) < 1, method


def test_nothing_is_compiled_after_warm_up():
    settings = pair_settings(SHORT, service="F", bias_bound="table")
    late, counters = navigate_warm(settings, pair_stream(SHORT, 15))
    assert counters["epochs_gast_f"] and counters["epochs_gast_d"]
    assert not late
