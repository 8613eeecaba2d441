"""Accuracy and integrity on real recordings, each with its profile's defaults."""

import copy
import functools

import numpy as np
import pytest
from msgspec.structs import replace

from fusion.measurements import ImuSamples
from fusion.navigator import Navigator
from fusion.solution import Integrity, Mode
from hil.in_memory import navigate
from hil.sinks import Collector
from tests import recordings
from tests.recordings import errors_from, events, recording, rms, tokyo_errors, tow_s
from tests.shared_data import data_path
from tests.single_point import DUAL_FREQUENCY, GALILEO, GPS, QZSS, rtklib_rows

TOKYO_GNSS_END_S = 365363.2


@functools.cache
def tokyo():
    return navigate(*recording("tokyo"))


def test_tokyo_gives_a_row_for_every_imu_sample_and_coasts_to_the_end():
    stamps_ns = np.concatenate([m.t_ns for m in recording("tokyo")[1] if isinstance(m, ImuSamples)])
    rows = tokyo().rows
    assert np.array_equal(rows["t_ns"][rows["t_ns"] >= stamps_ns[1]], stamps_ns[1:])
    for name in ("llh", "vel_n_mps", "sigma_pos_n_m"):
        assert np.isfinite(rows[name]).all()
    coasting = rows[tow_s(rows["t_ns"]) > TOKYO_GNSS_END_S + 3]
    assert (coasting["mode"] == Mode.COASTING).all()
    assert not (coasting["hpl_m"] < 5 * coasting["sigma_pos_n_m"][:, 0]).any()
    assert not (coasting["integrity"] == Integrity.OK).any()
    assert events(tokyo(), "mode")[-1].details == {"mode": "coasting"}


def assert_more_accurate(ours, theirs):
    assert rms(ours.horizontal_m) < rms(theirs.horizontal_m)
    assert np.percentile(ours.horizontal_m, 95) < np.percentile(theirs.horizontal_m, 95)
    assert rms(ours.vertical_m) < rms(theirs.vertical_m)


def test_tokyo_is_more_accurate_than_rtklib():
    errors = tokyo_errors(tokyo().rows)
    assert rms(errors.horizontal_m) <= 2.0
    assert np.percentile(errors.horizontal_m, 95) <= 3.5
    assert rms(errors.vertical_m) <= 6.0
    files = (f"fusion/tokyo-car-2020/{name}.gz" for name in ("rover.obs", "base.nav"))
    theirs = tokyo_errors(rtklib_rows(*files, GPS | QZSS, mask_deg=15))
    assert len(theirs.rows) > 2000
    assert_more_accurate(errors, theirs)
    # RTKLIB leaves out the epochs that fail its residual test, so compare at the others too.
    rows = tokyo().rows
    assert_more_accurate(tokyo_errors(rows[rows["t_ns"].searchsorted(theirs.rows["t_ns"])]), theirs)


def test_tokyo_height_is_better_with_the_barometer():
    settings, stream = recording("tokyo")
    without = navigate(replace(settings, baro=None), recordings.span(stream, 0, TOKYO_GNSS_END_S))
    assert rms(tokyo_errors(tokyo().rows).vertical_m) < rms(tokyo_errors(without.rows).vertical_m)


def test_tokyo_levels_are_given_and_never_exceeded():
    errors = tokyo_errors(tokyo().rows)
    assert np.isfinite(errors.rows["hpl_m"]).mean() >= 0.9
    assert not tokyo_errors(tokyo().rows, confirmed_only=False).misleading.any()
    assert np.abs(errors.ned_m / errors.rows["sigma_pos_n_m"]).max() < 3.0


def tokyo_outages(settings, starts_s):
    """Yield the errors from each start to 10 s after a 30 s outage, forking one navigator."""
    stream, navigator, done = recording("tokyo")[1], Navigator(settings), 0
    for start_s in starts_s:
        while (recordings.time_of(stream[done]) or 0) < start_s:
            navigator.push(stream[done])
            done += 1
        fork, out = copy.deepcopy(navigator), Collector()
        ahead = recordings.span(stream[done : done + 1000], 0, start_s + 45)
        for measurement in recordings.without_gnss(ahead, start_s, start_s + 30):
            for output in fork.push(measurement):
                out.write(output)
        yield start_s, tokyo_errors(out.rows, confirmed_only=False)


def test_tokyo_bridges_thirty_outages_and_recovers_from_each():
    at_end_m = []
    for start_s, errors in tokyo_outages(recording("tokyo")[0], np.linspace(364650, 365315, 30)):
        outage = errors.between(0, start_s + 29.9)
        assert outage.rows["mode"][-1] == Mode.COASTING
        at_end_m.append(outage.horizontal_m[-1])
        assert errors.between(start_s + 39, start_s + 40).horizontal_m.max() < 5.0, start_s
        assert not errors.misleading.any()
    assert np.median(at_end_m) <= 12.0


def test_colorado_follows_the_walk_from_the_receivers_bytes_alone():
    out = navigate(*recording("colorado"))
    errors = recordings.colorado_errors(out.rows)
    centred_m = errors.ned_m - errors.ned_m.mean(axis=0)
    assert rms(np.hypot(centred_m[:, 0], centred_m[:, 1])) <= 1.0
    assert out.rows["mode"][-1] == Mode.FUSED


@functools.cache
def dc3(scenario):
    source = data_path(f"fusion/dc3-flight-2004/scen{scenario}.obs.gz")
    return navigate(*recording("dc3", f'gnss.source="{source}"'))


def test_dc3_excludes_the_faulty_satellite_at_its_first_faulty_epoch():
    for solutions in dc3(3).solutions:
        faulty = tow_s(solutions.rows["t_ns"][0]) > 400825.5
        assert solutions.excluded == (("G27",) if faulty else ())
    errors = errors_from(dc3(3).rows, recordings.ecef(dc3(1).rows["llh"]))
    assert np.isfinite(errors.rows["hpl_m"]).all()
    assert errors.horizontal_m.max() < 5.0


def test_dc3_without_a_fault_excludes_nothing():
    assert len(dc3(1).rows) == 1500
    assert not any(report.excluded or report.test_ratio > 1 for report in dc3(1).reports)


def test_dc3_on_three_satellites_goes_on_without_levels():
    errors = errors_from(dc3(2).rows, recordings.ecef(dc3(1).rows["llh"]))
    starved = errors.between(400625.5, np.inf)
    assert len(starved.rows) == 700
    assert (starved.rows["integrity"] == Integrity.UNAVAILABLE).all()
    assert np.isnan(starved.rows["hpl_m"]).all()
    assert (starved.rows["satellites"][1:] == 3).all()
    assert np.abs(starved.ned_m / starved.rows["sigma_pos_n_m"]).max() < 3.0
    assert not errors.misleading.any()


@functools.cache
def esbc_by_rtklib():
    """With two frequencies, as navfuse has, which suits RTKLIB better than one."""
    files = (recordings.ESBC + name for name in ("30S_MO.crx.gz", "MN.rnx.gz"))
    rows = rtklib_rows(*files, GPS | GALILEO, mask_deg=5, options=DUAL_FREQUENCY)
    return errors_from(rows, recordings.ESBC_ANTENNA_E)


@pytest.mark.parametrize("profile", ["static", "aircraft"])
def test_esbc_day_beats_rtklib_without_a_false_alert(profile):
    settings, stream = recordings.esbc()
    out = navigate(replace(settings, platform=replace(settings.platform, profile=profile)), stream)
    errors = errors_from(out.rows, recordings.ESBC_ANTENNA_E)
    assert len(out.rows) == 2880
    assert rms(errors.horizontal_m) <= 1.1 * 0.93
    assert rms(errors.vertical_m) <= 1.1 * 1.47
    assert np.isfinite(out.rows["vpl_m"]).all()
    assert not errors.misleading.any()
    assert [event.kind for event in out.events] == ["mode"]
    assert len(esbc_by_rtklib().rows) == 2880
    assert_more_accurate(errors, esbc_by_rtklib())
