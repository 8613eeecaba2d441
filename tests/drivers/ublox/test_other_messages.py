"""Legacy raw messages, SBAS, ESF-RAW, interference and configuration."""

import struct
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyubx2 import GET, SET, UBXMessage, UBXReader

from drivers.configuration import Needs
from drivers.ublox.configure import configure
from drivers.ublox.frames import Message
from fusion.earth.time import NS_PER_S
from fusion.measurements import (
    HALF_CYCLE,
    SLIP,
    ImuSamples,
    Jamming,
    RfStatus,
    SbasFrame,
)
from hil.inputs.configuring import Configuring
from tests.drivers.feeding import only
from tests.drivers.ublox.streams import COLD_START, M8_BASE, decode, epochs, ubx
from tests.drivers.ublox.test_peers import (
    assert_ephemerides_match,
    assert_observations_match,
    convbin,
    pyubx2_frames,
    rinex_observations,
)
from tests.shared_data import capture, rtklib_tool

LEGACY = "receivers/rtklib-legacy/ubx_20080526.ubx"
DRIVE = "receivers/ubx-esf-raw-drive/rxm_sfrbx_glo.ubx"
AT_REST = "receivers/ubx-gpsd/ublox-neo-m8u.log"
M8T = "receivers/ubx-gpsd/ublox-neo-m8t.log"
NO_SUBFRAMES = "receivers/ubx-pygnssutils/pygpsdata_testobsdata.log.gz"


def raw(tow_s, flags=(0, 0), week=1500):
    signals = [struct.pack("<ddfBbbB", 1e8, 2e7, 9, 1 + i, 7, 40, f) for i, f in enumerate(flags)]
    return ubx(b"\x02\x10", struct.pack("<ihBx", 1000 * tow_s, week, 2) + b"".join(signals))


@pytest.mark.parametrize("relative", [LEGACY, DRIVE, M8T, NO_SUBFRAMES])
def test_observations_match_convbin(relative, tmp_path):
    stream = capture(relative)[:300_000]
    observations = convbin(stream, tmp_path)[0]
    assert_observations_match(decode(stream)[0], rinex_observations(observations))


def test_legacy_ephemerides_match_convbin(tmp_path):
    assert_ephemerides_match(decode(capture(LEGACY))[0], convbin(capture(LEGACY), tmp_path)[1], "G")


def test_legacy_half_cycle_change_restarts_that_arc_alone():
    found = epochs(raw(1), raw(2, (0, HALF_CYCLE)), raw(3), raw(4, (SLIP, 0)))
    flags = [epoch.observations["flags"].tolist() for epoch in found[1:]]
    assert flags == [[0, SLIP | HALF_CYCLE], [0, SLIP], [SLIP, 0]]


def test_legacy_week_that_turns_over_five_epochs_late_gives_no_step_or_slip():
    found = epochs(*(raw(t_s % 604_800, week=1500 + (t_s >= 5)) for t_s in range(-3, 9)))
    assert set(np.diff([epoch.t_receiver_ns for epoch in found])) == {NS_PER_S}
    assert not any(epoch.observations["flags"].any() for epoch in found[1:])


@pytest.mark.parametrize("relative", [LEGACY, M8_BASE, DRIVE])
def test_sbas_frames_match_convbin(relative, tmp_path):
    (tmp_path / "in.ubx").write_bytes(capture(relative))
    command = [rtklib_tool("convbin"), *"-r ubx -s out.sbs in.ubx".split()]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    rows = [line.split() for line in (tmp_path / "out.sbs").read_text().splitlines()]
    expected = [(int(row[2]) % 100, int(row[-1], 16) >> 6) for row in rows]
    ours = [(f.sat % 100, f.bits >> 24) for f in only(SbasFrame, decode(capture(relative))[0])]
    assert len(expected) > 8 and ours[-len(expected) :] == expected


def test_imu_at_rest_feels_gravity():
    found = only(ImuSamples, decode(capture(AT_REST))[0])
    accel_mps2 = np.vstack([run.accel_mps2 for run in found])
    assert accel_mps2.shape == (290, 3)
    assert_allclose(accel_mps2.mean(axis=0), [0, 0, 9.81], atol=0.3)


@pytest.mark.parametrize("relative", [AT_REST, DRIVE])
def test_imu_tags_count_a_second_from_one_nav_pvt_to_the_next(relative):
    tags_ns, latest = [], []
    for frame, _ in pyubx2_frames(relative):
        if frame[2:4] == b"\x10\x03":
            latest = [decode(frame)[0][0].ticks.counter_ns[-1]]
        elif frame[2:4] == b"\x01\x07":
            tags_ns += latest
    assert np.median(np.diff(tags_ns)) == pytest.approx(NS_PER_S, rel=1e-3)


def test_imu_sample_has_known_signs_and_may_span_messages():
    counts = {14: 4096, 13: -8192, 5: 12288, 12: 2500, 16: -1024, 17: 2048, 18: -3072}
    data = [struct.pack("<II", kind << 24 | n % 2**24, 2**24 + 256) for kind, n in counts.items()]
    (run,), _ = decode(*(ubx(b"\x10\x03", bytes(4) + datum) for datum in data))
    assert_allclose(run.accel_mps2, [[-1, 2, -3]])
    assert_allclose(np.degrees(run.gyro_radps), [[1, -2, 3]])
    assert run.ticks.counter_ns.tolist() == [10_000_000]


@pytest.mark.parametrize(
    ("relative", "message", "suffixes"),
    [(COLD_START, b"\x0a\x38", ("_01", "_02")), (DRIVE, b"\x0a\x09", ("",))],
)
def test_interference_matches_pyubx2(relative, message, suffixes):
    frame = next(frame for frame, _ in pyubx2_frames(relative) if frame[2:4] == message)
    (status,), peer = decode(frame)[0], vars(UBXReader.parse(frame))
    for band, suffix in zip(status.bands, suffixes, strict=True):
        ours = band.jamming, band.noise, band.agc_fraction * 8191, band.narrowband_fraction * 255
        names = "jammingState", "noisePerMS", "agcCnt", "jamInd"
        assert ours == pytest.approx([peer[name + suffix] for name in names])


def test_sec_sig_gives_the_state_that_mon_rf_leaves_out():
    mon_rf = UBXMessage("MON", "MON-RF", GET, nBlocks=1).serialize()
    found = only(RfStatus, decode(mon_rf, ubx(b"\x27\x09", b"\x02\x07\0\0"), mon_rf)[0])
    assert [status.bands[0].jamming for status in found] == [Jamming.UNKNOWN, Jamming.CRITICAL]


def test_any_payload_of_these_messages_is_survived():
    rng = np.random.default_rng(0)
    sizes = [*range(1, 70)] * 3
    stream = [ubx(message.to_bytes(2), rng.bytes(size)) for message in Message for size in sizes]
    errors = set(decode(*stream)[1].errors)
    assert errors >= {"malformed_raw", "malformed_sfrb", "malformed_esf_raw", "malformed_mon_rf"}


def exchange(accepts):
    """Configure a mock receiver; give what it accepted, as pyubx2 reads it, and the events."""
    taken, events = [], []

    def write(data):
        request = UBXReader.parse(data, msgmode=SET)
        assert request.identity in ("CFG-MSG", "CFG-VALSET")
        if request.identity == "CFG-VALSET":
            assert (request.ram, request.bbr, request.flash) == (1, 0, 0)
        reply = "ACK-ACK" if accepts(request) else "ACK-NAK"
        taken.extend([request] * accepts(request))
        dialogue.hear(UBXMessage("ACK", reply, GET, clsID=data[2], msgID=data[3]).serialize())
        return len(data)

    plan = configure(Needs(("gnss", "imu")))
    dialogue = Configuring(plan, None, write, lambda kind, _, text: events.append((kind, text)))
    for now_ns in range(50):
        dialogue.tend(now_ns)
    return taken, events


def test_receiver_without_cfg_msg_is_configured_by_valset():
    taken, events = exchange(lambda request: request.identity == "CFG-VALSET")
    keys = {key for request in taken for key, value in vars(request).items() if value == 1}
    assert {f"CFG_MSGOUT_UBX_{name}_USB" for name in ("RXM_RAWX", "RXM_SFRBX", "ESF_RAW")} <= keys
    assert events == [("configured", "is configured")]


def test_old_receiver_gets_the_legacy_messages_and_its_refusal_is_told():
    known = [b"\x02\x10\x01", b"\x02\x11\x01", b"\x0a\x09\x01"]
    taken, events = exchange(lambda request: request.payload in known)
    assert [request.payload for request in taken] == known
    assert events == [("configure_failed", "refused ESF-RAW")]
