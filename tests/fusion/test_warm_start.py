"""A start from cached ephemerides, when the receiver's own come 20 s late."""

import numpy as np
import pytest
from msgspec.structs import replace

from fusion.earth.time import DAY_S, to_ns
from fusion.measurements import Ephemerides, GnssEpoch
from fusion.navigator import Navigator
from fusion.settings import FlagSettings
from hil.recording import ephemeris_cache
from hil.sinks import Collector
from tests.hil.recording.flights import bodies, cruise, kinds
from tests.hil.simulator.scenarios import offsets_n_m

LATE_S = 20


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    return cruise(tmp_path_factory.mktemp("warm"), 45, "imu.rate_hz=20", "gnss.rate_hz=2")


def orbits(flight):
    return next(m for m in flight.measurements() if isinstance(m, Ephemerides)).records.copy()


def started(flight, cached, late_s=LATE_S, settings=None):
    navigator, collector = Navigator(settings or flight.settings, cached=cached), Collector()
    due = [Ephemerides(orbits(flight))]
    for measurement in flight.measurements():
        if isinstance(measurement, Ephemerides):
            continue
        pushed = [measurement]
        if isinstance(measurement, GnssEpoch):
            if measurement.t_receiver_ns >= flight.start_ns + to_ns(late_s):
                pushed, due = [*due, measurement], []
        for each in pushed:
            for output in navigator.push(each):
                collector.write(output)
    return collector


def seconds_and_errors_m(flight, rows):
    truth = flight.truth
    llh = np.column_stack([np.interp(rows["t_ns"], truth["t_ns"], x) for x in truth["llh"].T])
    return (rows["t_ns"] - flight.start_ns) / 1e9, np.hypot(*offsets_n_m(rows["llh"], llh).T[:2])


def test_a_good_cache_gives_a_position_at_once_and_levels_once_confirmed(flight):
    rows = started(flight, ephemeris_cache.decode(ephemeris_cache.encode([orbits(flight)]))).rows
    t_s, error_m = seconds_and_errors_m(flight, rows)
    assert t_s[0] < 1
    assert error_m.max() < 5
    assert np.isnan(rows["hpl_m"][t_s < LATE_S - 0.1]).all()
    assert (rows["hpl_m"] > error_m)[t_s > LATE_S + 1].all()


def test_the_flags_hear_of_no_level_while_the_cache_is_on_trial(flight):
    flags = FlagSettings(settle_s=5.0)
    collector = started(flight, orbits(flight), settings=replace(flight.settings, flags=flags))
    raised = [e for e in collector.events if e.details.get("cause") == "protection_level"]
    assert raised[0].details["reason"] == "unmonitored_risk"
    assert not any("hpl_m" in e.details for e in raised if e.t_ns < flight.start_ns + to_ns(LATE_S))


@pytest.mark.parametrize("other", ["date", "orbits"])
def test_a_cache_of_another_date_or_sky_changes_nothing(flight, other):
    cached = orbits(flight)
    if other == "date":
        for name in ("toe_ns", "toc_ns", "sent_ns"):
            cached[name] += to_ns(7 * DAY_S)
    else:
        cached["m0_rad"] += np.random.default_rng(1).normal(0, 1e-3, len(cached))
    assert bodies(started(flight, cached).solutions) == bodies(started(flight, None).solutions)


def test_a_turned_sky_that_fits_the_ranges_never_gets_a_level_and_is_thrown_out(flight):
    cached = orbits(flight)
    cached["omega0_rad"] += 1e-4
    collector = started(flight, cached)
    rows = collector.rows
    t_s, error_m = seconds_and_errors_m(flight, rows)
    assert error_m[0] > 300
    assert not (rows["hpl_m"] < error_m).any()
    assert all(np.isnan(r.hpl_m) for r in collector.reports if r.t_ns < rows["t_ns"][t_s < 19][-1])
    assert error_m[t_s > LATE_S + 1].max() < 5
    assert np.isfinite(rows["hpl_m"][-1])


def test_a_cache_that_is_never_confirmed_is_given_up(flight):
    collector = started(flight, orbits(flight), late_s=100)
    assert np.isnan(collector.rows["hpl_m"]).all()
    assert collector.rows["t_ns"][-1] < flight.start_ns + to_ns(41)
    assert kinds(collector).count("warm_start") == 2


@pytest.mark.parametrize("content", [b"", b"\xff", b"[1]", b'[{"sat": "G01"}]', b'[{"sat": 1e99}]'])
def test_a_damaged_cache_is_an_empty_one(content):
    assert len(ephemeris_cache.decode(content)) == 0
