"""What each fault does to the data, on a real recording."""

import functools
import math

import msgspec
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from drivers.samples import part
from drivers.ublox.encode import UbloxEncoder
from fusion.baro.standard_atmosphere import pressure_altitude_m
from fusion.earth.time import NS_PER_S
from fusion.earth.wgs84 import mat_ne, to_llh
from fusion.gnss.ephemeris_store import EphemerisStore
from fusion.gnss.orbits import satellite_state
from fusion.gnss.signals import SPEED_OF_LIGHT_MPS, satellite_name
from fusion.measurements import SLIP, BaroSamples, Ephemerides, GnssEpoch, ImuSamples
from hil.simulator.faults import Fault, Injector, damage, inject
from tests.drivers.feeding import only, records
from tests.drivers.ublox.streams import COLORADO, decode
from tests.shared_data import capture

START_S, END_S = 60.1, 70.1
VALUES = ("pseudorange_m", "carrier_cycles", "doppler_hz")


def fault(kind, **keys):
    usual = {"kind": kind, "start_s": START_S, "duration_s": END_S - START_S}
    return msgspec.convert(usual | keys, Fault)


@functools.cache
def recording():
    """The Colorado walk, with its ephemerides first."""
    return sorted(decode(capture(COLORADO))[0], key=lambda item: type(item) is not Ephemerides)


def first_ns():
    return only(GnssEpoch, recording())[0].t_receiver_ns


@functools.cache
def victim():
    """A GPS satellite that has an ephemeris and a steady L1 carrier."""
    seen = np.concatenate([epoch.observations for epoch in only(GnssEpoch, recording())])
    steady = seen["sat"][(seen["band"] == 1) & (seen["flags"] == 0) & (seen["carrier_cycles"] > 0)]
    known = [int(record["sat"]) for record in records(recording()) if record["sat"] < 100]
    return max(known, key=lambda sat: np.count_nonzero(steady == sat))


def pairs(*faults):
    """Give (time, clean epoch, faulty epoch)."""
    clean, faulty = only(GnssEpoch, recording()), only(GnssEpoch, inject(recording(), faults))
    return [
        ((before.t_receiver_ns - first_ns()) / NS_PER_S, before, after)
        for before, after in zip(clean, faulty, strict=True)
    ]


def changes_m(before, after):
    """Give the change of code, carrier and range rate, in metres."""
    old, new = before.observations, after.observations
    wavelength_m = SPEED_OF_LIGHT_MPS / old["frequency_hz"]
    code, carrier, doppler = (new[name] - old[name] for name in VALUES)
    return code, carrier * wavelength_m, -doppler * wavelength_m


def assert_where_known(actual, expected, atol=1e-6):
    assert np.isfinite(actual).any()
    assert np.nanmax(np.abs(actual - expected)) <= atol


def is_on(t_s):
    return (t_s >= START_S) & (t_s < END_S)


@pytest.mark.parametrize("code_only", [False, True])
def test_step_and_ramp_move_one_satellite_for_their_duration(code_only):
    keys = {"satellite": satellite_name(victim()), "code_only": code_only}
    faults = fault("range_step", size_m=30, **keys), fault("range_ramp", rate_mps=-2, **keys)
    for t_s, before, after in pairs(*faults):
        hit = (before.observations["sat"] == victim()) * is_on(t_s)
        code_m, carrier_m, rate_mps = changes_m(before, after)
        assert_where_known(code_m, hit * (30 - 2 * (t_s - START_S)))
        assert_where_known(carrier_m, hit * (30 - 2 * (t_s - START_S)) * (not code_only))
        assert_where_known(rate_mps, hit * -2 * (not code_only))
        assert_array_equal(after.observations["flags"], before.observations["flags"])


@pytest.mark.parametrize("scatter", [False, True])
def test_constellation_fault_moves_its_satellites_alone_each_by_a_steady_size(scatter):
    sizes_m = set()
    for t_s, before, after in pairs(
        fault("range_step", satellite="Galileo", size_m=20, scatter=scatter)
    ):
        code_m, sats = changes_m(before, after)[0], before.observations["sat"]
        assert_array_equal(np.abs(code_m) > 0, (sats // 100 == 1) & is_on(t_s) & ~np.isnan(code_m))
        sizes_m |= {(sat, round(m, 4)) for sat, m in zip(sats, code_m, strict=True) if abs(m) > 0}
    assert len(sizes_m) == len(dict(sizes_m)) >= 4
    assert len({size for _, size in sizes_m}) == (len(sizes_m) if scatter else 1)
    assert max(abs(size) for _, size in sizes_m) <= 20


def sky(t_ns):
    """Give satellite positions in NED from the recording's site, by an outside position."""
    header = capture("fusion/colorado-walk-2025/rover.obs.gz")[:5000].decode().splitlines()
    site_e = np.array(next(x for x in header if "APPROX POS" in x).split()[:3], float)
    to_ned = mat_ne(to_llh(tuple(site_e)))
    store = EphemerisStore()
    store.add(np.array(records(recording())))
    table, positions_n = store.current(t_ns)[0], {}
    for record in table[table["sat"] > 0]:
        pos_e = np.empty(3)
        satellite_state(record, t_ns, -0.075, pos_e, np.empty(3))
        positions_n[int(record["sat"])] = to_ned @ (pos_e - site_e)
    return positions_n


def test_highest_is_the_satellite_nearest_the_zenith():
    faulty = pairs(fault("range_step", satellite="highest", size_m=5))
    _, before, after = next(pair for pair in faulty if is_on(pair[0]))
    lines_n = sky(before.t_receiver_ns)
    highest = min(lines_n, key=lambda sat: lines_n[sat][2] / np.linalg.norm(lines_n[sat]))
    assert set(before.observations["sat"][changes_m(before, after)[0] > 0]) == {highest}


def test_spoofed_signals_are_those_of_a_point_that_moves_away():
    vel_n, accel_n = np.array([3.0, -4.0, 1.0]), np.array([0.0, 0.5, -0.2])
    spoof = fault("spoof", velocity_mps=vel_n.tolist(), acceleration_mps2=accel_n.tolist())

    def extra_m(t_ns, sats):
        age_s, lines_n = (t_ns - first_ns()) / NS_PER_S - START_S, sky(t_ns)
        lines_n = np.array([lines_n.get(sat, [np.nan] * 3) for sat in sats])
        offset_n = vel_n * age_s + accel_n * age_s**2 / 2
        return np.linalg.norm(lines_n - offset_n, axis=1) - np.linalg.norm(lines_n, axis=1)

    for _, before, after in [pair for pair in pairs(spoof) if is_on(pair[0])][::8]:
        t_ns, sats = before.t_receiver_ns, before.observations["sat"]
        code_m, carrier_m, rate_mps = changes_m(before, after)
        assert_where_known(code_m, extra_m(t_ns, sats), atol=0.005)
        assert_where_known(carrier_m, extra_m(t_ns, sats), atol=0.005)
        half_ns = NS_PER_S // 2
        slope_mps = extra_m(t_ns + half_ns, sats) - extra_m(t_ns - half_ns, sats)
        assert_where_known(rate_mps, slope_mps, atol=0.001)


@pytest.mark.parametrize("flagged", [False, True])
def test_cycle_slip_moves_one_carrier_and_is_flagged_only_if_asked(flagged):
    slip = fault(
        "cycle_slip",
        satellite=satellite_name(victim()),
        cycles=7,
        flagged=flagged,
        duration_s=math.inf,
    )
    flags = []
    for t_s, before, after in pairs(slip):
        old, new = before.observations, after.observations
        hit = (old["sat"] == victim()) & (old["band"] == 1) & (t_s >= START_S)
        assert_where_known(new["carrier_cycles"] - old["carrier_cycles"], 7 * hit)
        assert_array_equal(new["pseudorange_m"], old["pseudorange_m"])
        flags += [t_s] * np.count_nonzero(new["flags"] != old["flags"])
    assert flags == pytest.approx([START_S] * flagged, abs=0.25)


@pytest.mark.parametrize("code_only", [False, True])
def test_clock_jump_keeps_the_time_of_transmission(code_only):
    faulty = pairs(fault("clock_jump", size_ms=-1, flagged=True, code_only=code_only))
    for t_s, before, after in faulty:
        assert after.t_receiver_ns - before.t_receiver_ns == -1_000_000 * is_on(t_s)
        code_m, carrier_m, _ = changes_m(before, after)
        assert_where_known(code_m, -299_792.458 * is_on(t_s))
        assert_where_known(carrier_m, -299_792.458 * is_on(t_s) * (not code_only))
    resets = [t_s for t_s, before, after in faulty if after.clock_reset > before.clock_reset]
    assert resets == pytest.approx([START_S, END_S], abs=0.25)


def test_jamming_weakens_one_band_adds_noise_and_loses_the_weakest():
    noise, lost = [], 0
    for t_s, before, after in pairs(fault("jamming", drop_db=15, band=1)):
        old, new = before.observations, after.observations
        jammed = (old["band"] == 1) & is_on(t_s)
        kept = ~jammed | (old["cn0_dbhz"] >= 40)
        assert_array_equal(new["cn0_dbhz"], (old["cn0_dbhz"] - 15 * jammed)[kept])
        error_m, jammed = new["pseudorange_m"] - old["pseudorange_m"][kept], jammed[kept]
        assert_where_known(error_m[~jammed], 0)
        assert np.isnan(new["carrier_cycles"][jammed & (new["cn0_dbhz"] < 28)]).all()
        noise += list((error_m / 0.25 / 10 ** ((45 - new["cn0_dbhz"]) / 20))[jammed])
        lost += np.count_nonzero(~kept)
    assert lost > 0
    assert np.nanstd(noise) == pytest.approx(1, abs=0.15)


def test_outage_empties_the_epochs_and_every_carrier_returns_with_a_slip():
    faulty = pairs(fault("outage"))
    for t_s, before, after in faulty:
        assert len(after.observations) == len(before.observations) * (not is_on(t_s))
    back, later = [after.observations for t_s, _, after in faulty if t_s >= END_S][:2]
    assert (back["flags"][~np.isnan(back["carrier_cycles"])] & SLIP).all()
    assert np.mean(later["flags"] & SLIP) < 0.2


@pytest.mark.parametrize("through_ubx", [False, True])
@pytest.mark.parametrize("system", [0, 1])
def test_bad_ephemeris_is_in_force_for_its_duration_though_the_true_one_repeats(
    system, through_ubx
):
    true = np.array([next(r for r in records(recording()) if r["sat"] // 100 == system)])
    name = satellite_name(int(true["sat"][0]))
    stream = [
        m for epoch in only(GnssEpoch, recording())[200:320] for m in (Ephemerides(true), epoch)
    ]
    bad = fault("bad_ephemeris", satellite=name, along_track_m=500, clock_m=40)
    stream = list(inject(stream, [bad], first_ns()))
    if through_ubx:
        stream = decode(b"".join(map(UbloxEncoder().encode, stream)))[0]
    store, states = EphemerisStore(), set()
    for item in stream:
        if isinstance(item, Ephemerides):
            store.add(item.records)
        elif isinstance(item, GnssEpoch):
            t_ns, (pos_e, true_e, vel_e) = item.t_receiver_ns, np.empty((3, 3))
            used = store.current(t_ns)[0][true["sat"][0]]
            clock_s = satellite_state(used, t_ns, 0.0, pos_e, vel_e)[0]
            clock_s -= satellite_state(true[0], t_ns, 0.0, true_e, vel_e)[0]
            states.add(on := is_on((t_ns - first_ns()) / NS_PER_S))
            assert np.linalg.norm(pos_e - true_e) == pytest.approx(500 * on, rel=0.03)
            assert clock_s * SPEED_OF_LIGHT_MPS == pytest.approx(40 * on, abs=0.1)
    assert states == {False, True}


T_S = np.arange(0, 80, 0.25)


def samples(*faults):
    """Give clean and faulty (IMU, barometer), having checked that cuts change nothing."""
    t_ns, rng = (T_S * NS_PER_S).astype(np.int64), np.random.default_rng(0)
    clean = ImuSamples(t_ns, *rng.normal(0, 5, (2, len(t_ns), 3))), BaroSamples(t_ns, 9e4 - 9 * T_S)
    whole = list(inject(clean, faults, 0))
    cut = [part(run, slice(row, row + 7)) for row in range(0, len(t_ns), 7) for run in clean]
    pieces = list(inject(cut, faults, 0))
    for run, name in (whole[0], "accel_mps2"), (whole[0], "gyro_radps"), (whole[1], "pressure_pa"):
        joined = np.concatenate([getattr(piece, name) for piece in only(type(run), pieces)])
        assert_array_equal(joined, getattr(run, name))
    return clean, whole


@pytest.mark.parametrize(
    ("kind", "keys", "rise_m"),
    [("baro_step", {"size_m": -80}, -80), ("baro_drift", {"rate_mps": 2}, 2 * (T_S - START_S))],
)
def test_barometer_step_and_drift_are_in_metres_of_altitude(kind, keys, rise_m):
    (_, before), (_, after) = samples(fault(kind, **keys))
    altitude_m = np.vectorize(pressure_altitude_m)
    rose_m = altitude_m(after.pressure_pa) - altitude_m(before.pressure_pa)
    assert_allclose(rose_m, rise_m * is_on(T_S), atol=1e-6)


def test_blocked_barometer_holds_its_pressure():
    (_, before), (_, after) = samples(fault("baro_blocked"))
    assert_array_equal(after.pressure_pa, np.where(is_on(T_S), 9e4 - 9 * 60.25, before.pressure_pa))


def test_imu_bias_is_added_on_its_axes():
    (before, _), (after, _) = samples(fault("imu_bias", accel_mps2=[0, 1, 0], gyro_dps=[0, 0, 180]))
    assert_allclose(after.accel_mps2 - before.accel_mps2, np.outer(is_on(T_S), [0, 1, 0]))
    assert_allclose(after.gyro_radps - before.gyro_radps, np.outer(is_on(T_S), [0, 0, np.pi]))


def test_clipping_limits_only_what_is_beyond_the_range():
    (before, _), (after, _) = samples(fault("imu_clipping", accel_mps2=4, gyro_dps=180))
    for name, limit in (("accel_mps2", 4), ("gyro_radps", np.pi)):
        old, new = getattr(before, name), getattr(after, name)
        beyond = (np.abs(old) > limit) & is_on(T_S)[:, None]
        assert beyond.any()
        assert_allclose(new, np.where(beyond, np.sign(old) * limit, old))


def readings(*faults):
    """Give the six axes, clean and faulty."""
    return (np.hstack([imu.accel_mps2, imu.gyro_radps]) for imu, _ in samples(*faults))


@pytest.mark.parametrize("start_s", [0, START_S, 63])  # at the first sample, in a run, at a cut
@pytest.mark.parametrize(
    ("kind", "keys", "held"),
    [
        ("imu_frozen", {}, dict.fromkeys(range(6))),
        ("imu_zeroed", {}, dict.fromkeys(range(6), 0)),
        ("imu_stuck", {"axes": ["accel_y", "gyro_z"]}, {1: None, 5: None}),
        ("imu_stuck", {"axes": ["accel_x", "gyro_x"], "gyro_dps": 180}, {0: None, 3: np.pi}),
        ("imu_stuck", {"axes": ["accel_z"], "accel_mps2": 0}, {2: 0}),
    ],
)
def test_a_dead_axis_holds_its_last_reading_or_the_one_given(kind, keys, held, start_s):
    expected, after = readings(fault(kind, start_s=start_s, duration_s=10, **keys))
    on = np.flatnonzero((T_S >= start_s) & (T_S < start_s + 10))
    for axis, value in held.items():
        expected[on, axis] = expected[max(on[0] - 1, 0), axis] if value is None else value
    assert_array_equal(after, expected)


def test_repeats_are_the_share_asked_for_and_never_two_running():
    before, after = readings(fault("imu_repeats", share=0.3))
    repeats = np.flatnonzero((after != before).any(axis=1))
    assert len(repeats) == 12 and is_on(T_S[repeats]).all() and np.diff(repeats).min() > 1
    assert_array_equal(after[repeats], before[repeats - 1])


def test_unplugged_sensor_gives_nothing_and_the_others_go_on():
    (before, _), (imu, baro) = samples(fault("unplugged", port="imu"))
    assert_array_equal(imu.t_ns, before.t_ns[~is_on(T_S)])
    assert_array_equal(baro.t_ns, before.t_ns)
    left = only(GnssEpoch, inject(recording(), [fault("unplugged")]))
    assert len(only(GnssEpoch, recording())) - len(left) == 40


def damaged(kind, **keys):
    """Give the bytes that 40 bursts of 1000 zeros become."""
    bursts = [(round(t * NS_PER_S), port, bytes(1000)) for t in T_S for port in ("gnss", "imu")]
    result = list(damage(bursts, [fault(kind, port="imu", **keys)], 0, seed=1))
    spared = {b for b in bursts if b[1] == "gnss" or not is_on(b[0] / NS_PER_S)}
    assert spared <= set(result)
    return b"".join(burst[2] for burst in result if burst[1] == "imu" and is_on(burst[0] / 1e9))


def test_cable_faults_drop_or_flip_their_share_of_one_port():
    assert damaged("unplugged") == b""
    assert 40_000 - len(damaged("dropped_bytes", probability=0.05)) == pytest.approx(2000, rel=0.1)
    flipped = damaged("corrupted_bytes", probability=0.05)
    assert len(flipped) == 40_000
    assert set(flipped) == {0, 1, 2, 4, 8, 16, 32, 64, 128}
    assert 40_000 - flipped.count(0) == pytest.approx(2000, rel=0.1)


def test_injection_is_seeded_and_leaves_its_input_alone():
    def content(stream):
        return [
            [e.observations[name].tobytes() for name in VALUES] for e in only(GnssEpoch, stream)
        ]

    clean, faults = content(recording()), [fault("jamming", drop_db=6)]
    first, again, other = (content(inject(recording(), faults, seed=seed)) for seed in (1, 1, 2))
    assert first == again != other
    assert content(recording()) == clean


def test_faults_that_meet_no_data_are_named():
    idle = [fault("outage", satellite="G99"), fault("jamming", drop_db=3, start_s=9000)]
    injector = Injector([*idle, fault("outage"), fault("baro_blocked")])
    for measurement in recording():
        injector.push(measurement)
    assert injector.idle() == [*idle, fault("baro_blocked")]
