"""What the navigator does and says when the Tokyo drive is damaged."""

import dataclasses
import functools

import numpy as np
import pytest
from msgspec.structs import replace

from drivers.samples import part
from fusion.earth.time import to_ns
from fusion.earth.wgs84 import STANDARD_GRAVITY_MPS2
from fusion.errors import InputError
from fusion.filter.updates import Correction
from fusion.measurements import BaroSamples, Clock, GnssEpoch, ImuSamples
from fusion.navigator import Navigator
from fusion.settings import BaroSettings, ImuSettings, Settings
from fusion.solution import Mode, Severity
from fusion.state.layout import MOTION
from fusion.warm_up import warm_up_run
from hil.in_memory import navigate
from hil.sinks import Collector
from tests.recordings import (
    changed,
    ecef,
    errors_from,
    events,
    recording,
    span,
    time_of,
    tokyo_errors,
    tow_s,
    without_gnss,
)

START_S, MOVING_S, END_S = 364625.0, 364680.0, 364710.0


def drive(end_s=END_S):
    settings, stream = recording("tokyo")
    return settings, span(stream, START_S, end_s)


@functools.cache
def clean():
    return navigate(*drive())


def difference(out):
    rows = clean().rows
    shared = np.isin(rows["t_ns"], out.rows["t_ns"])
    return errors_from(out.rows[np.isin(out.rows["t_ns"], rows["t_ns"])], ecef(rows["llh"][shared]))


def test_how_samples_are_cut_into_runs_never_shows():
    settings, stream = drive()
    single = []
    for each in stream:
        if isinstance(each, ImuSamples | BaroSamples):
            single += [part(each, slice(k, k + 1)) for k in range(len(each.t_ns))]
        else:
            single.append(each)
    out = navigate(settings, single)
    assert out.rows.tobytes() == clean().rows.tobytes()
    assert out.events == clean().events


@pytest.mark.parametrize("flagged", [False, True])
@pytest.mark.parametrize("tags_follow", [False, True])
def test_a_receiver_clock_step_leaves_the_position_alone(flagged, tags_follow):
    def step(epoch):
        epoch.observations["pseudorange_m"] += 299_792.458
        t_ns = epoch.t_receiver_ns + tags_follow * 1_000_000
        return GnssEpoch(t_ns, epoch.observations, flagged and time_of(epoch) < MOVING_S + 0.2)

    settings, stream = drive(MOVING_S + 10)
    out = navigate(settings, changed(stream, GnssEpoch, step, MOVING_S))
    # These epochs fall on the IMU's stamps, so microseconds decide which row first shows one.
    apart_m = np.linalg.norm(difference(out).ned_m, axis=1)
    assert np.minimum(apart_m[1:], apart_m[:-1]).max() < 0.05 and apart_m.max() < 0.2
    assert events(out, "exclusion") == [e for e in events(clean(), "exclusion") if e in out.events]
    assert events(out, "clock_jump")[0].details["jump_s"] == pytest.approx(1e-3, rel=1e-3)


def scale_accel(factor):
    return lambda samples: samples.accel_mps2.__imul__(factor) is None


def scale_gyro(factor):
    return lambda samples: samples.gyro_radps.__iadd__(0.003).__imul__(factor) is None


@pytest.mark.parametrize(
    ("change", "imu", "named"),
    [
        (scale_accel(0.5), {}, "accel_unit"),
        (scale_accel(1 / STANDARD_GRAVITY_MPS2), {}, "accel_unit"),
        (scale_accel(STANDARD_GRAVITY_MPS2), {}, "accel_unit"),
        (scale_gyro(180 / np.pi), {}, "gyro_unit"),
        (scale_accel(1.0), {"rate_hz": 100.0}, "rate_hz"),
        (scale_accel(1.0), {"axes": ("x", "y", "z")}, "imu.axes"),
    ],
)
def test_a_wrong_imu_setting_stops_alignment_and_is_named(change, imu, named):
    settings, stream = drive(364660)
    out = navigate(
        replace(settings, imu=replace(settings.imu, **imu)), changed(stream, ImuSamples, change)
    )
    error = events(out, "imu_mismatch")[0]
    assert error.severity is Severity.ERROR
    assert named in error.message
    assert tow_s(error.t_ns) < START_S + 6
    assert not (out.rows["mode"] == Mode.FUSED).any()


def test_bad_values_and_stamps_are_counted_and_never_published():
    def spoil_imu(samples):
        samples.accel_mps2[1, 0], samples.gyro_radps[3, 2] = np.nan, np.inf
        samples.t_ns[5] = samples.t_ns[4]
        samples.t_ns[7] += to_ns(1000)

    def spoil_epoch(epoch):
        epoch.observations["pseudorange_m"][:2] = np.nan, 0.0
        epoch.observations["doppler_hz"][2:4] = np.inf, np.nan
        epoch.observations["cn0_dbhz"][4] = np.nan

    settings, stream = drive()
    stream = changed(stream, ImuSamples, spoil_imu, MOVING_S, MOVING_S + 1)
    stream = changed(
        stream, BaroSamples, lambda b: b.pressure_pa.fill(np.nan), MOVING_S, MOVING_S + 1
    )
    stream = list(changed(stream, GnssEpoch, spoil_epoch, MOVING_S, MOVING_S + 1))
    at = next(i for i, m in enumerate(stream) if isinstance(m, GnssEpoch) and time_of(m) > MOVING_S)
    wild = dataclasses.replace(stream[at], t_receiver_ns=stream[at].t_receiver_ns + to_ns(5000))
    stream[at:at] = [wild, stream[at]]
    out = navigate(settings, stream)
    expected = {
        "imu_not_a_number": 10,
        "imu_out_of_order": 5,
        "imu_stray_stamp": 5,
        "baro_implausible": 50,
        "gnss_out_of_order": 2,
    }
    assert expected.items() <= out.status["counters"].items()
    assert np.isfinite(out.rows["llh"]).all()
    assert (np.diff(out.rows["t_ns"]) > 0).all()
    assert difference(out).horizontal_m.max() < 0.5


def test_clipping_is_flagged_widens_the_sigma_and_is_not_learned():
    def clip(samples):
        samples.accel_mps2[:, 2] = 2 * STANDARD_GRAVITY_MPS2

    settings, stream = drive()
    navigator, out, biases = Navigator(settings), Collector(), []
    for each in changed(stream, ImuSamples, clip, MOVING_S, MOVING_S + 2):
        for output in navigator.push(each):
            out.write(output)
        if isinstance(each, GnssEpoch) and MOVING_S - 1 < time_of(each) < MOVING_S + 4:
            biases.append(navigator.status()["biases"]["accel_mps2"][2])
    assert events(out, "imu_clipping")
    errors = difference(out)
    during, before = errors.between(MOVING_S, MOVING_S + 2), errors.between(0, MOVING_S - 1)
    assert during.rows["sigma_vel_n_mps"][:, 2].max() > 10 * before.rows["sigma_vel_n_mps"][-1, 2]
    assert np.ptp(biases) < 0.02
    assert errors.vertical_m.max() < 2.0


def test_a_filter_that_is_ten_sigma_off_after_an_outage_recovers_and_says_so():
    settings, stream = drive(364860)
    navigator, out, pushed_m = Navigator(settings), Collector(), 0.0
    for each in without_gnss(stream, 364720, 364840):
        if not pushed_m and (time_of(each) or 0) > 364839:
            estimator = navigator._schedule.estimator
            pushed_m = 10 * estimator.estimate.sigma(0)
            estimator._filter.apply(Correction(pushed_m * np.eye(1, MOTION)[0]))
        for output in navigator.push(each):
            out.write(output)
    errors = tokyo_errors(out.rows, confirmed_only=False)
    assert errors.between(364850, 364860).horizontal_m.max() < 15.0
    assert not errors.between(364840, 364860).misleading.any()
    (reset,) = events(out, "reset")
    assert reset.details["size_m"] == pytest.approx(pushed_m, rel=0.3)
    assert navigator.status()["resets"] == {"count": 1, "last_size_m": reset.details["size_m"]}


def delayed(stream, delay_s):
    """Hold each epoch back until samples ``delay_s`` newer have passed."""
    held = []
    for each in stream:
        if isinstance(each, GnssEpoch):
            held.append(each)
            continue
        yield each
        while held and isinstance(each, ImuSamples) and time_of(each) > time_of(held[0]) + delay_s:
            yield held.pop(0)


def test_late_epochs_are_fused_at_their_own_time():
    settings, stream = drive()
    out = navigate(settings, delayed(stream, 0.3))
    late, on_time = out.reports[-1], clean().reports[len(out.reports) - 1]
    assert late.t_ns == on_time.t_ns
    ratios = [report.satellites["range_test_ratio"] for report in (late, on_time)]
    np.testing.assert_allclose(*ratios, atol=0.01)


def test_epochs_older_than_the_buffer_are_dropped_and_counted():
    settings, stream = drive()
    cut = next(i for i, each in enumerate(stream) if (time_of(each) or 0) > MOVING_S)
    out = navigate(settings, [*stream[:cut], *delayed(stream[cut:], 1.5)])
    assert out.status["counters"]["gnss_late"] >= 50
    assert "filter.buffer_s" in events(out, "gnss_late")[0].message
    assert [event.details["mode"] for event in events(out, "mode")][-2:] == ["coasting", "gnss"]
    assert "ahead of GNSS" in events(out, "imu_lost")[0].message
    assert (np.diff(out.rows["t_ns"]) > 0).all()


def test_a_burst_of_future_stamps_does_not_take_the_solution_with_it():
    settings, stream = drive()
    burst = changed(
        stream, ImuSamples, lambda s: s.t_ns.__iadd__(to_ns(1000)) is None, MOVING_S, MOVING_S + 0.2
    )
    out = navigate(settings, burst)
    assert np.diff(out.rows["t_ns"]).max() < to_ns(0.5)
    assert tow_s(out.rows["t_ns"][-1]) == pytest.approx(END_S, abs=0.3)


@pytest.mark.parametrize("factor", [-1.0, 0.0])
def test_false_dopplers_are_dropped_and_named(factor):
    def falsify(epoch):
        epoch.observations["doppler_hz"] *= factor

    settings, stream = drive()
    out = navigate(settings, changed(stream, GnssEpoch, falsify))
    errors = tokyo_errors(out.rows)
    assert events(out, "doppler_mismatch")
    assert not errors.misleading.any()
    assert errors.between(START_S + 10, END_S).horizontal_m.max() < 15.0


def test_one_corrupt_imu_sample_is_bounded_and_outlived():
    def corrupt(samples):
        samples.accel_mps2[3, 2] *= 1000

    settings, stream = drive()
    errors = tokyo_errors(
        navigate(settings, changed(stream, ImuSamples, corrupt, MOVING_S, MOVING_S + 0.2)).rows
    )
    assert not errors.misleading.any()
    assert errors.between(MOVING_S + 2, END_S).vertical_m.max() < 6.0


def test_a_silent_imu_leaves_a_gnss_solution_and_aligns_again():
    settings, stream = drive(364780)
    gap = [m for m in stream if not (isinstance(m, ImuSamples) and 364680 < time_of(m) < 364690)]
    out = navigate(settings, gap)
    modes = [event.details["mode"] for event in events(out, "mode")]
    assert modes[-4:] == ["fused", "gnss", "aligning", "fused"]
    assert events(out, "imu_lost")
    assert np.diff(out.rows["t_ns"]).max() < to_ns(0.25)
    assert tokyo_errors(out.rows).horizontal_m.max() < 6.0


def test_time_that_jumps_back_starts_afresh():
    settings, stream = drive()
    out = navigate(settings, stream + stream)
    assert events(out, "time_jump")[0].details["jump_s"] == pytest.approx(-85, abs=1)
    assert len(events(out, "aligned")) == 2
    assert len(out.rows) > 1.98 * len(clean().rows)


def test_a_constellation_that_is_asked_for_and_unused_says_why():
    settings, stream = drive(START_S + 2)
    out = navigate(
        replace(settings, gnss=replace(settings.gnss, systems=("gps", "galileo"))), stream
    )
    why = {name: system["why"] for name, system in out.status["systems"].items()}
    assert why == {"gps": None, "galileo": "not_tracked", "qzss": "not_requested"}


def test_without_ephemerides_the_status_says_what_is_missing():
    settings, stream = drive(START_S + 2)
    out = navigate(settings, [each for each in stream if time_of(each)])
    assert len(out.rows) == 0
    assert "gnss.navigation" in out.status["waiting"]


def test_a_barometer_in_the_wrong_unit_is_named():
    settings, stream = drive(START_S + 5)
    out = navigate(
        settings, changed(stream, BaroSamples, lambda b: b.pressure_pa.__imul__(100) is None)
    )
    assert "pressure_unit" in events(out, "baro_mismatch")[0].message


def test_samples_that_are_not_on_gps_time_are_refused():
    with pytest.raises(InputError, match="GPS time"):
        Navigator(Settings()).push(BaroSamples(np.array([1]), np.array([1e5]), Clock.TIME_OF_WEEK))


def test_the_warm_up_run_aligns_and_excludes_so_that_nothing_compiles_in_flight():
    out = navigate(*warm_up_run(Settings(imu=ImuSettings(), baro=BaroSettings())))
    assert events(out, "aligned")
    assert events(out, "exclusion")
