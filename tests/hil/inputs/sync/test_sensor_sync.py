import numpy as np
import pytest

from fusion.measurements import NO_STAMP, BaroSamples, Clock, Ticks
from hil.inputs.sync.host_clock import HostClock
from hil.inputs.sync.sensor_sync import Method, SensorSync

MS, S = 10**6, 10**9
START_NS = 1_400_000_000 * S
COUNTER_NS = np.arange(12_000) * 5 * MS
TRUE_NS = (COUNTER_NS / (1 + 50e-6)).astype(np.int64)


def stamped(counter_ns=None, own_ns=None, pps_ns=None, sent=TRUE_NS >= 0):
    """Give the stamps, their errors and the methods, for 200 Hz in 16 ms bursts."""
    rng, host = np.random.default_rng(1), HostClock(0)
    sync, runs, methods = SensorSync(host, 0, 0.1), [], [None]
    bursts, epoch_ns = TRUE_NS // (16 * MS) + 1, 0
    for burst in np.unique(bursts[sent]).tolist():
        while epoch_ns + 120 * MS < burst * 16 * MS:
            host.observe(START_NS + epoch_ns, epoch_ns + int(rng.uniform(100, 120) * MS))
            epoch_ns += 200 * MS
        rows = np.flatnonzero((bursts == burst) & sent)
        counter, own, pps = (None if t is None else t[rows] for t in (counter_ns, own_ns, pps_ns))
        t_ns, clock = (rows, Clock.NONE) if own is None else (own, Clock.GPS)
        run = BaroSamples(t_ns, rows * 1.0, clock, Ticks(counter, 7 * S, pps))
        if out := sync.convert(run, burst * 16 * MS + int(rng.uniform(0, 0.5) * MS)):
            runs.append(out)
        if sync.method is not methods[-1]:
            methods.append(sync.method)
    t_ns = np.concatenate([run.t_ns for run in runs])
    rows = np.concatenate([run.pressure_pa for run in runs]).astype(int)
    assert np.diff(t_ns).min() > 0 and len(rows) > sent.sum() - 300
    return t_ns, t_ns - START_NS - TRUE_NS[rows], methods[1:]


@pytest.mark.parametrize("counter_ns", [COUNTER_NS % (7 * S), None])
def test_a_staircase_becomes_a_steady_rise(counter_ns):
    t_ns, error_ns, _ = stamped(counter_ns)
    print("staircase", np.abs(np.diff(t_ns) - 5 * MS).max(), error_ns[2000:].std())
    assert np.abs(np.diff(t_ns) - 5 * MS).max() < 0.5 * MS
    assert error_ns[2000:].std() < 0.5 * MS


def test_a_reset_and_a_wild_counter_leave_the_stamps_in_place():
    counter_ns = np.where(TRUE_NS < 30 * S, COUNTER_NS, COUNTER_NS - 30 * S) % (7 * S)
    counter_ns[4000] += 300 * MS
    assert np.ptp(stamped(counter_ns)[1][2000:]) < 16 * MS


def test_lost_unstamped_samples_are_made_up_for():
    error_ns = stamped(sent=np.abs(TRUE_NS - 30 * S) > 50 * MS)[1]
    assert abs(error_ns[-4000:] - error_ns[4000]).max() < 3 * MS


def test_it_climbs_falls_back_and_recovers_without_a_step():
    second = TRUE_NS // S
    own_ns = np.where((second >= 20) & (second < 30) | (second >= 50), START_NS + TRUE_NS, NO_STAMP)
    pps_ns = np.where((second >= 10) & (second < 40), TRUE_NS % S, NO_STAMP)
    t_ns, error_ns, methods = stamped(COUNTER_NS % (7 * S), own_ns, pps_ns)
    counter, pps, gps = Method.COUNTER, Method.PPS, Method.GPS
    assert methods == [counter, pps, gps, pps, counter, gps]
    assert np.abs(np.diff(t_ns) - 5 * MS).max() < 0.5 * MS
    assert abs(error_ns[1000]) > 90 * MS and np.abs(error_ns[3000:]).max() < 2 * MS
