"""DGNSS on the real pair of receivers a metre apart."""

import copy
import functools
import re

import numpy as np
import pytest

from fusion.earth.time import NS_PER_S
from fusion.earth.wgs84 import displaced, to_ecef, to_llh
from fusion.gnss.signals import SPEED_OF_LIGHT_MPS, parse_satellite
from fusion.measurements import BaseEpoch, Ephemerides, GnssEpoch
from fusion.solution import Corrections, Severity, Use
from tests.pairs import SHORT, rtklib_errors
from tests.recordings import events, rms

TWO = "gnss.systems=[gps,galileo]"


@functools.cache
def start_ns():
    return next(each.t_receiver_ns for each in SHORT.stream() if isinstance(each, GnssEpoch))


def elapsed_s(measurement):
    epoch = getattr(measurement, "epoch", measurement)
    return round((getattr(epoch, "t_receiver_ns", start_ns()) - start_ns()) / NS_PER_S)


def cut(seconds, base_at=lambda t_s: True):
    """Give the first seconds, with the base's epochs that ``base_at`` chooses."""
    return [
        each
        for each in SHORT.stream()
        if elapsed_s(each) < seconds and (base_at(elapsed_s(each)) or type(each) is not BaseEpoch)
    ]


@functools.cache
def clean():
    return SHORT.run(TWO, stream=cut(60))


def highest_gps():
    seen = clean()[0].reports[-1].satellites
    gps = seen[(seen["sat"] <= parse_satellite("G32")) & (seen["use"] == Use.USED)]
    return gps["sat"][gps["elevation_rad"].argmax()]


def with_range_error(stream, error_m):
    """Give both receivers one satellite's clock error, a function of the time."""
    for each in stream:
        if isinstance(each, GnssEpoch | BaseEpoch):
            each = copy.deepcopy(each)
            signals = getattr(each, "epoch", each).observations
            hit, size_m = signals["sat"] == highest_gps(), error_m(elapsed_s(each))
            signals["pseudorange_m"][hit] += size_m
            cycles = size_m * signals["frequency_hz"][hit] / SPEED_OF_LIGHT_MPS
            signals["carrier_cycles"][hit] += cycles
        yield each


def service_errors(out):
    rows = np.zeros(len(out.reports), [("llh", float, 3), ("hpl_m", float), ("vpl_m", float)])
    rows[:] = [(r.service.llh, r.service.hpl_m, r.service.vpl_m) for r in out.reports]
    return SHORT.errors(rows)


def test_it_is_as_accurate_as_rtklib_and_both_kinds_of_level_hold(tmp_path):
    (out, ours), theirs = SHORT.run(), rtklib_errors(SHORT, tmp_path)
    assert len(ours.rows) == len(theirs.rows) == 301
    assert (ours.rows["corrections"] == Corrections.DGNSS).all()
    assert rms(ours.horizontal_m) <= 1.1 * rms(theirs.horizontal_m)
    assert rms(ours.vertical_m) <= 1.1 * rms(theirs.vertical_m)
    for errors in (ours, service_errors(out)):
        assert np.isfinite(errors.rows["vpl_m"]).mean() > 0.95 and not errors.misleading.any()


def test_the_levels_grow_with_the_age_of_the_corrections():
    out, errors = SHORT.run(TWO, stream=cut(60, lambda t_s: t_s < 20))
    stale, fresh = out.reports[-1].service, clean()[0].reports[-1].service
    assert (stale.state, round(stale.age_s), round(fresh.age_s)) == ("dgnss", 40, 0)
    assert stale.vpl_m > 1.1 * fresh.vpl_m
    assert not errors.misleading.any() and not service_errors(out).misleading.any()


def test_a_drifting_satellite_clock_is_extrapolated_between_the_epochs_of_the_base():
    stream = cut(60, lambda t_s: t_s <= 50)
    steady = service_errors(SHORT.run(TWO, stream=stream)[0]).ned_m[-1]
    ramp = with_range_error(stream, lambda t_s: 0.1 * t_s)  # 0.9 m since the base's last epoch
    drifting = service_errors(SHORT.run(TWO, stream=ramp)[0]).ned_m[-1]
    assert np.linalg.norm(drifting - steady) < 0.03


def test_a_new_ephemeris_applies_to_both_ends_of_an_old_correction():
    stream = cut(60, lambda t_s: t_s < 40)
    records = np.concatenate([each.records for each in stream if isinstance(each, Ephemerides)])
    own = records[records["sat"] == highest_gps()]
    new = own[[np.abs(own["toe_ns"] - start_ns()).argmin()]]
    new["iode"], new["sent_ns"] = (new["iode"] + 1) % 256, start_ns() + 45 * NS_PER_S
    new["af0_s"] += 3.0 / SPEED_OF_LIGHT_MPS
    changed = [Ephemerides(new), *stream]

    def step_m(*overrides):
        ends = (SHORT.run(TWO, *overrides, stream=each)[0] for each in (stream, changed))
        before, after = (np.array(to_ecef(out.reports[-1].snapshot_llh)) for out in ends)
        return np.linalg.norm(after - before)

    assert step_m() < 0.01 and step_m("corrections.method=none") > 0.3


def test_a_lost_base_is_told_and_the_levels_stay_valid_until_it_is_back():
    stream = cut(60, lambda t_s: not 20 <= t_s < 45)
    # Without the watch on GPS, whose weak mode would hide much of what corrections gain.
    settings = "corrections.max_age_s=5.5", "integrity.gps.p_const=1e-8"
    out, errors = SHORT.run(TWO, *settings, stream=stream)
    told = [
        (round((event.t_ns - start_ns()) / NS_PER_S), event.severity, event.details["state"])
        for event in events(out, "corrections")
    ]
    assert told == [(0, "info", "dgnss"), (25, "warning", "waiting"), (45, "info", "dgnss")]
    assert errors.rows["corrections"].tolist() == [1] * 25 + [0] * 20 + [1] * 15
    assert np.isfinite(errors.rows["vpl_m"][5:]).all() and not errors.misleading.any()
    assert np.isnan(out.reports[30].service.vpl_m)
    assert errors.rows["vpl_m"][40] > 1.5 * errors.rows["vpl_m"][-1]


@pytest.mark.parametrize("off_n_m", [(30.0, 0.0, 0.0), (0.0, 0.0, 50.0), (0.0, 9000.0, 0.0)])
def test_a_wrong_base_position_is_refused_with_its_distance(off_n_m):
    wrong_e = list(to_ecef(displaced(to_llh(SHORT.base_e), off_n_m)))
    out, errors = SHORT.run(f"corrections.base_position_ecef_m={wrong_e}", stream=cut(5))
    (refusal,) = events(out, "base_position")
    assert refusal.severity is Severity.ERROR and not errors.rows["corrections"].any()
    stated_m = float(re.search(r"it is ([\d.]+) m from", refusal.message)[1])
    assert stated_m == pytest.approx(np.linalg.norm(off_n_m), abs=5)


@pytest.mark.parametrize(
    ("all_satellites", "size_m", "moved_m"),
    [(True, 40.0, (0.0, 1e-4)), (False, 1.5, (0.05, 0.5)), (False, 500.0, (0.0, 0.1))],
)
def test_another_band_counts_but_not_its_hardware_delay_or_a_wild_code(
    all_satellites, size_m, moved_m
):
    stream = cut(10)
    changed = [copy.deepcopy(each) if type(each) is GnssEpoch else each for each in stream]
    for signals in (each.observations for each in changed if type(each) is GnssEpoch):
        hit = (signals["band"] == 2) & (all_satellites | (signals["sat"] == highest_gps()))
        signals["pseudorange_m"][hit] += size_m
    before, after = (service_errors(SHORT.run(TWO, stream=s)[0]).ned_m for s in (stream, changed))
    assert moved_m[0] <= np.linalg.norm(after[-1] - before[-1]) < moved_m[1]
