from types import SimpleNamespace

import numpy as np
import pytest

from fusion.earth.time import WEEK_NS
from fusion.errors import InputError
from fusion.measurements import BaroSamples, Clock, GnssEpoch, ImuSamples, LeapSeconds
from hil.inputs import merge as merging
from hil.inputs.merge import Merge, SampleQueue, Table

MS = 1_000_000
START_NS = 2300 * WEEK_NS - 2000 * MS  # every case crosses the end of a week
EPOCHS_MS = np.arange(0, 5000, 200)
SAMPLES_MS = np.arange(-100, 8000, 20)
HOUR_MS = 3_600_000


def channel(address):
    return SimpleNamespace(address=address, holds=lambda: "0 bytes")


def merge_of(epochs_ms=EPOCHS_MS, imu_ms=SAMPLES_MS, baro_ms=SAMPLES_MS, size=50, offset_ms=0):
    def runs():
        for at in range(0, max(len(imu_ms), len(baro_ms)), size):
            baro_ns, imu_ns = (
                (START_NS + ms[at : at + size] * MS) % WEEK_NS for ms in (baro_ms, imu_ms)
            )
            yield BaroSamples(baro_ns, baro_ns * 1.0, Clock.TIME_OF_WEEK)
            values = np.outer(imu_ns, [1.0, 1.0, 1.0])
            yield ImuSamples(imu_ns, values, -values, Clock.TIME_OF_WEEK)

    table = Table(channel("table.csv"), runs())
    queues = [SampleQueue(table, "baro", 0), SampleQueue(table, "imu", offset_ms * MS)]
    stream = [GnssEpoch(START_NS + int(ms) * MS, None) for ms in epochs_ms]
    stream.insert(3, LeapSeconds(18))
    return Merge(channel("rover.obs"), stream, queues), queues


def merged(**case):
    """Give (kind, milliseconds) for each measurement."""
    result = []
    for item in merge_of(**case)[0]:
        if isinstance(item, GnssEpoch):
            result.append(("epoch", [(item.t_receiver_ns - START_NS) // MS]))
        elif isinstance(item, LeapSeconds):
            result.append(("leap", []))
        else:
            is_imu = isinstance(item, ImuSamples)
            values = -item.gyro_radps[:, 2] if is_imu else item.pressure_pa
            assert item.clock is Clock.GPS
            assert (values == item.t_ns % WEEK_NS).all()
            result.append(("imu" if is_imu else "baro", ((item.t_ns - START_NS) // MS).tolist()))
    return result


def order(result, kinds=("imu", "epoch")):
    return [(ms, kind) for kind, times in result for ms in times if kind in kinds]


def test_runs_are_cut_at_the_epochs_with_the_barometer_first():
    run = list(range(220, 401, 20))
    assert merged()[6:10] == [("baro", run), ("imu", run), ("epoch", [400]), ("leap", [])]


@pytest.mark.parametrize("offset_ms", [0, -70, 500])
def test_every_sample_comes_once_in_order_of_its_corrected_time(offset_ms):
    expected = [(ms, "imu") for ms in SAMPLES_MS] + [(ms, "epoch") for ms in EPOCHS_MS]
    expected.sort(key=lambda pair: pair[0] + (offset_ms if pair[1] == "imu" else 0))
    assert order(merged(offset_ms=offset_ms)) == expected


def test_runs_stay_short_after_the_last_epoch():
    assert max(times[-1] - times[0] for _, times in merged() if times) <= 1000


@pytest.mark.parametrize("seed", range(20))
def test_read_sizes_change_nothing_however_bad_the_stamps(seed):
    rng = np.random.default_rng(seed)

    def spoiled(times_ms):
        wild = rng.random(len(times_ms)) < 0.04
        return times_ms + wild * rng.choice([-HOUR_MS, -300, -20, 40, 900, HOUR_MS], len(times_ms))

    case = {"epochs_ms": spoiled(EPOCHS_MS), "imu_ms": spoiled(SAMPLES_MS)}
    case["baro_ms"] = spoiled(SAMPLES_MS[::3])
    whole = merged(**case, size=1000)
    assert [ms for ms, _ in order(whole, ["imu"])] == case["imu_ms"].tolist()
    for size in (1, 7, 64):
        assert merged(**case, size=size) == whole


@pytest.mark.parametrize("error_ms", [HOUR_MS, -HOUR_MS, 200 * HOUR_MS, -200 * HOUR_MS])
@pytest.mark.parametrize(
    ("stream", "rows"),
    [
        ("imu_ms", [0]),
        ("imu_ms", [55]),
        ("imu_ms", [55, 56]),
        ("epochs_ms", [0]),
        ("epochs_ms", [9]),
    ],
)
def test_a_wild_stamp_leaves_the_others_in_order(stream, rows, error_ms):
    case = {"epochs_ms": EPOCHS_MS.copy(), "imu_ms": SAMPLES_MS.copy()}
    case[stream][rows] += error_ms
    sane = [ms for ms, _ in order(merged(**case)) if abs(ms) < 10_000]
    assert len(sane) == len(EPOCHS_MS) + len(SAMPLES_MS) - len(rows)
    assert sane == sorted(sane)


def test_a_barometer_that_falls_silent_does_not_pile_up_the_imu(monkeypatch):
    monkeypatch.setattr(merging, "MAX_BACKLOG_SAMPLES", 60)
    merge, (_, imu) = merge_of(baro_ms=SAMPLES_MS[:20], size=10)
    assert max(imu.count for _ in merge) <= 70
    assert len(order(merged(baro_ms=SAMPLES_MS[:20], size=10), ["baro"])) == 20


@pytest.mark.parametrize(
    ("shift_ms", "span"), [(HOUR_MS, "00:59:57 .* 01:00:05"), (-HOUR_MS, "22:59:57 .* 23:00:05")]
)
def test_files_that_do_not_overlap_give_both_spans(shift_ms, span):
    shifted = SAMPLES_MS + shift_ms
    spans = f"rover.obs spans .*23:59:58 .* 00:00:02 .*table.csv spans .*{span}"
    with pytest.raises(InputError, match=f"do not overlap.*{spans}"):
        merged(imu_ms=shifted, baro_ms=shifted)


def test_a_source_without_measurements_is_named():
    with pytest.raises(InputError, match=r"table\.csv: holds no baro samples"):
        merged(baro_ms=SAMPLES_MS[:0])
    with pytest.raises(InputError, match=r"rover\.obs: holds no epoch"):
        merged(epochs_ms=[])
