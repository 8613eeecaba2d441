"""Batch ARAIM through the navigator, on station ESBC and on a simulated flight."""

import functools

import numpy as np
import pytest
from msgspec.structs import replace

from fusion.earth.wgs84 import to_ecef
from fusion.errors import InputError
from fusion.gnss.signals import SPEED_OF_LIGHT_MPS, satellite_name
from fusion.measurements import SLIP, GnssEpoch
from fusion.navigator import Navigator
from fusion.settings import IntegritySettings, Settings
from fusion.solution import Use
from hil.in_memory import navigate
from hil.simulator.flight import simulate
from hil.simulator.legs import Cruise, Turn
from tests import recordings
from tests.flights import flight_errors, in_flight
from tests.recordings import ESBC_ANTENNA_E, changed, errors_from, events, span, tow_s

START_S = 4 * 86400 + 36000
FAULT_S, END_S = START_S + 900, START_S + 2100


def run(stream, method="batch", **gnss):
    given = recordings.esbc()[0]
    settings = replace(
        given,
        platform=replace(given.platform, profile="aircraft"),
        gnss=replace(given.gnss, **gnss),
        integrity=replace(given.integrity, method=method, adjust_estimator=False),
    )
    out = navigate(settings, stream)
    assert not errors_from(out.rows, ESBC_ANTENNA_E).misleading.any()
    assert not errors_from(fixes(out), ESBC_ANTENNA_E).misleading.any()
    return out


def fixes(out):
    dtype = [("t_ns", "i8"), ("llh", "f8", 3), ("hpl_m", "f8"), ("vpl_m", "f8")]
    return np.array([(r.t_ns, r.snapshot_llh, r.hpl_m, r.vpl_m) for r in out.reports], dtype)


def morning():
    return span(recordings.esbc()[1], START_S, END_S)


@functools.cache
def clean():
    return run(morning())


def high_satellites():
    satellites = clean().reports[30].satellites
    used = satellites[satellites["use"] == Use.USED]
    return used["sat"][np.argsort(-used["elevation_rad"])].tolist()


def faulty(sat, size_m, end_s=np.inf):
    """Move code and carrier alike, as a satellite's clock does, so that the arc is unbroken."""

    def change(epoch):
        signals = epoch.observations
        error_m = (signals["sat"] == sat) * size_m(tow_s(epoch.t_receiver_ns) - FAULT_S)
        signals["pseudorange_m"] += error_m
        signals["carrier_cycles"] += error_m * signals["frequency_hz"] / SPEED_OF_LIGHT_MPS

    return list(changed(morning(), GnssEpoch, change, FAULT_S, end_s))


def excluded_s(out, sat):
    name = satellite_name(sat)
    return [round(tow_s(r.t_ns)) - FAULT_S for r in out.reports if name in r.excluded]


def test_six_hours_of_esbc_have_lower_levels_than_snapshot_and_no_alarm():
    stream = span(recordings.esbc()[1], START_S - 15, START_S - 15 + 6 * 3600)
    batch, snapshot = (run(stream, method) for method in ("batch", "snapshot"))
    assert np.isfinite(batch.rows["vpl_m"]).sum() == 720
    assert [event.kind for event in batch.events] == ["mode"]
    for level in ("hpl_m", "vpl_m"):
        assert np.median(batch.rows[level]) < np.median(snapshot.rows[level])


@pytest.mark.parametrize("rank", [0, 3])
@pytest.mark.parametrize(
    ("size_m", "within_s"), [(lambda _: 30.0, 0), (lambda s: 0.03 * s, 600)], ids=["step", "ramp"]
)
def test_a_faulty_satellite_is_excluded_and_stays_out(rank, size_m, within_s):
    sat = high_satellites()[rank]
    out = run(faulty(sat, size_m))
    times_s = excluded_s(out, sat)
    assert times_s[0] <= within_s
    assert times_s == list(range(times_s[0], END_S - FAULT_S, 30))
    assert len(events(out, "exclusion")) == 1


def test_a_fault_that_lies_only_in_the_past_is_excluded_until_it_leaves_the_window():
    sat = high_satellites()[0]
    stream = faulty(sat, lambda _: 100.0, FAULT_S + 20)
    assert max(excluded_s(run(stream, "snapshot"), sat)) < 120
    out = run(stream)
    assert {300, 600} <= set(excluded_s(out, sat))
    assert max(excluded_s(out, sat)) < 720
    assert {name for report in out.reports for name in report.excluded} == {satellite_name(sat)}


def test_a_slip_drops_the_older_part_of_the_arc():
    sat = high_satellites()[0]

    def slip(epoch):
        own = epoch.observations["sat"] == sat
        epoch.observations["carrier_cycles"][own] += 1000
        if tow_s(epoch.t_receiver_ns) < FAULT_S + 1:
            epoch.observations["flags"][own] |= SLIP

    out = run(changed(morning(), GnssEpoch, slip, FAULT_S))
    assert not events(out, "exclusion")
    assert fixes(out)["vpl_m"][-1] == pytest.approx(fixes(clean())["vpl_m"][-1], abs=0.01)


def test_a_millisecond_jump_of_the_codes_alone_moves_nothing():
    def jump(epoch):
        epoch.observations["pseudorange_m"] += 1e-3 * SPEED_OF_LIGHT_MPS
        return GnssEpoch(epoch.t_receiver_ns + 10**6, epoch.observations)

    out = run(changed(morning(), GnssEpoch, jump, FAULT_S))
    for ours, theirs in zip(out.reports, clean().reports, strict=True):
        assert to_ecef(ours.snapshot_llh) == pytest.approx(to_ecef(theirs.snapshot_llh), abs=0.02)


def test_one_band_gains_nothing_from_the_past_so_its_ionosphere_stays_bounded():
    batch, snapshot = (fixes(run(morning(), m, ionosphere="single")) for m in ("batch", "snapshot"))
    assert np.isfinite(batch["vpl_m"]).all()
    np.testing.assert_allclose(batch["vpl_m"], snapshot["vpl_m"], rtol=2e-3)


def test_a_turning_aeroplane_with_a_barometer_is_bounded_more_tightly_than_by_snapshot():
    legs = Turn(turn_deg=90), Cruise(duration_s=150), Turn(turn_deg=-120), Cruise(duration_s=90)
    flight = simulate(in_flight(*legs, overrides=("baro.synthetic_weather=true",)))
    last = {}
    for method in ("batch", "snapshot"):
        integrity = IntegritySettings(
            method=method, batch_span_s=240, batch_spacing_s=120, adjust_estimator=False
        )
        # Four minutes do not help Galileo alone, which sets the level while GPS is watched.
        integrity = replace(integrity, gps=replace(integrity.gps, p_const=1e-8))
        out = navigate(replace(flight.settings, integrity=integrity), flight.measurements())
        assert not flight_errors(flight, out.rows).misleading.any()
        assert not events(out, "exclusion") + events(out, "alert")
        last[method] = out.reports[-1]
    assert last["batch"].vpl_m < last["snapshot"].vpl_m


def test_a_spacing_beyond_the_span_is_refused():
    with pytest.raises(InputError, match=r"batch_spacing_s \(900\)"):
        Navigator(Settings(integrity=IntegritySettings(method="batch", batch_spacing_s=900)))
