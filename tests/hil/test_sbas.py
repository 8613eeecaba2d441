"""SBAS from receivers' bytes and from a message log, through the command and the live node."""

import json
import re

import pytest

from drivers.files.rinex_obs_writer import RinexObsWriter
from fusion.measurements import GnssEpoch
from hil.config import load_rig
from hil.node import live
from hil.node.node import with_flags
from hil.replay import measurements
from hil.sinks import Collector
from tests.drivers.caster import caster
from tests.fusion.augmentation.sbas import peer
from tests.hil.inputs.test_corrections import written
from tests.hil.recording.flights import bodies, record, replayed
from tests.hil.rigs import RIGS, read_rows, sets
from tests.shared_data import data_path
from tests.warm_up import navigate_warm

SBAS = {"method": "sbas"}
RXM_RAW, RANGECMP = b"\xb5\x62\x02\x10", b"\xaa\x44\x12\x1c\x8c\x00"


def services(folder):
    lines = map(json.loads, (folder / "out.details.jsonl").read_text().splitlines())
    return [line["service"] for line in lines if line["topic"] == "integrity" and line["service"]]


def test_the_example_rig_corrects_a_u_blox_from_its_own_frames(tmp_path, cli):
    data_path(peer.MSAS_UBLOX)
    done = cli("replay", RIGS / "msas-ublox.toml", "--out", tmp_path / "out.csv")
    assert done.returncode == 0 and "SBAS is waiting for long-term corrections" in done.stderr
    first, *_, last = read_rows(tmp_path / "out.csv")
    assert (first["corrections"], last["corrections"]) == ("", "sbas")
    assert float(last["hpl_m"]) < float(first["hpl_m"]) / 2
    assert services(tmp_path)[-1]["state"] == "approach"


@pytest.mark.parametrize(
    ("log", "words", "flag"),
    [
        (
            peer.MSAS_NOVATEL,
            "no row was corrected; SBAS is still waiting for long-term corr",
            "sbas warning: the service gives no VPL",
        ),
        (
            peer.WAAS,
            "SBAS is waiting for the ephemerides that the corrections refer to",
            "sbas caution: only 4 satellites",
        ),
    ],
    ids=["novatel", "waas"],
)
def test_a_short_log_says_what_it_waits_for(tmp_path, cli, log, words, flag):
    rig = written(tmp_path, gnss={"source": str(data_path(log))}, corrections=SBAS)
    done = cli("replay", rig, "--out", tmp_path / "out.csv", *sets("gnss.systems=[gps]"))
    assert done.returncode == 0 and words in done.stdout + done.stderr
    assert services(tmp_path)[-1]["hpl_m"] > 0.0
    assert flag in done.stderr


def test_a_message_log_corrects_a_rinex_file(tmp_path, cli):
    writer = RinexObsWriter()
    epochs = [each for each in peer.hour_stream(1, 300, 320) if isinstance(each, GnssEpoch)]
    records = "".join(map(writer.record, epochs))
    (tmp_path / "tokyo.obs").write_text(writer.header("TOKYO") + records)
    (tmp_path / "msas.sbs").write_bytes(peer.content(peer.HOUR))
    gnss = {"source": "tokyo.obs", "navigation": [str(data_path(peer.HOUR_NAVIGATION))]}
    rig = written(tmp_path, gnss=gnss, corrections=SBAS | {"source": "msas.sbs"})
    assert "corrections: sbas 20\n" in cli("replay", rig, "--out", tmp_path / "out.csv").stdout
    assert float(read_rows(tmp_path / "out.csv")[-1]["height_m"]) == pytest.approx(40.0, abs=0.1)


def seconds(log, epoch_start):
    """Cut a receiver's bytes before each of its epochs."""
    return re.split(b"(?=%b)" % re.escape(epoch_start), peer.content(log))


def test_a_recorded_flight_replays_bit_for_bit(tmp_path):
    gnss = {"source": "tcp://127.0.0.1:9"}  # never opened
    rig = load_rig(written(tmp_path, gnss=gnss, corrections=SBAS))
    pieces = enumerate(seconds(peer.MSAS_UBLOX, RXM_RAW)[:45])
    recorder, flown = record(rig, [(t_s, "gnss", data) for t_s, data in pieces])
    assert flown.reports[-1].service.state == "en_route"
    assert bodies(replayed(recorder.path).reports[-5:]) == bodies(flown.reports[-5:])


def test_a_live_node_takes_its_frames_from_a_novatel(tmp_path):
    def has_levels():
        return any(each.service and each.service.hpl_m > 0.0 for each in out.reports)

    with caster(seconds(peer.MSAS_NOVATEL, RANGECMP), pause_s=0.01) as address:
        rig = load_rig(written(tmp_path, gnss={"source": address}, corrections=SBAS))
        out = Collector()
        status = live.run(rig, live.LiveNode(rig, [out]), has_levels, 60)
    assert status["navigator"]["corrections"]["state"] == "en_route"


def test_nothing_is_compiled_after_warm_up():
    data_path(peer.MSAS_UBLOX)
    rig = load_rig(RIGS / "msas-ublox.toml")
    late, counters = navigate_warm(with_flags(rig.settings), list(measurements(rig)))
    assert counters["epochs_approach"]
    assert not late
