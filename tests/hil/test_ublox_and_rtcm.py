"""u-blox and RTCM 3 sources through the whole node."""

import numpy as np
import pytest
from pyubx2 import GET, UBXMessage

from fusion.earth.time import WEEK_NS
from fusion.errors import InputError
from fusion.measurements import GnssEpoch
from fusion.solution import Event
from hil.config import load_rig
from hil.inspection.subject import Subject
from hil.node.node import Node
from hil.outputs.csv_file import CsvFile
from hil.replay import measurements, replay
from tests.drivers.caster import PASSWORD, caster
from tests.drivers.feeding import only
from tests.drivers.rtcm.streams import OEM729, STR17, STR24, frames, number
from tests.drivers.ublox.streams import COLD_START, DUAL_BAND, HIROSHIMA, M8_BASE
from tests.hil.live_rig import running_node
from tests.shared_data import data_path

POSITIONS_DEG = {
    OEM729: (34.4401061, 132.4147804),
    HIROSHIMA: (34.4401061, 132.4147804),
    STR17: (-35.3155388, 149.0100499),
    STR24: (-35.3161664, 149.0101521),
    M8_BASE: (42.97443, -89.30919),
    COLD_START: (47.251342, 5.9933766),
    DUAL_BAND: (53.45055, -2.24028),
    "receivers/rtklib-legacy/ubx_20080526.ubx": (35.87293, 138.38982),
}


class Collected(list):
    write = list.append


def config(folder, source, more=""):
    (folder / "rig.toml").write_text(f'[gnss]\nsource = "{source}"\n{more}')
    return folder / "rig.toml"


@pytest.mark.parametrize("relative", POSITIONS_DEG)
def test_capture_replays_to_its_place_from_its_source_alone(relative, tmp_path):
    rig = load_rig(config(tmp_path, data_path(relative)))
    with CsvFile(tmp_path / "out.csv", rig.inputs) as csv:
        replay(rig, [csv])
    rows = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True, usecols=range(4))
    offsets_deg = np.column_stack([rows["lat_deg"], rows["lon_deg"]]) - POSITIONS_DEG[relative]
    offsets_m = 111_200 * offsets_deg * (1, np.cos(np.radians(POSITIONS_DEG[relative][0])))
    errors_m = np.hypot(*offsets_m.T)
    assert max(np.median(errors_m), errors_m[-1]) < 10
    if relative in (STR17, STR24):
        at = np.searchsorted(rows["gps_week"], 2010)
        assert rows["gps_tow_s"][at - 1 : at + 1].round().tolist() in ([604799, 0], [604800, 1])
        assert np.abs(np.diff(offsets_m[at - 30 : at + 30], axis=0)).max() < 0.5


@pytest.mark.parametrize(
    "key", ["date = 2022-12-11", 'date = "2022-12-15"', 'navigation = "nav.rtcm3"']
)
def test_date_or_navigation_file_gives_bare_msm_its_week(key, tmp_path):
    for name, wanted in (("obs.rtcm3", (1077,)), ("nav.rtcm3", (1019, 1042, 1046))):
        (tmp_path / name).write_bytes(b"".join(f for f in frames(OEM729) if number(f) in wanted))
    found = only(GnssEpoch, measurements(load_rig(config(tmp_path, "obs.rtcm3", key))))
    assert [epoch.t_receiver_ns // WEEK_NS for epoch in found] == [2240] * 59


def test_jamming_is_in_the_status_and_each_change_is_an_event(tmp_path):
    node = Node(load_rig(config(tmp_path, "tcp://127.0.0.1:1")), [outputs := Collected()])
    for state in (0, 1, 2, 2, 3, 1):
        message = UBXMessage("MON", "MON-RF", GET, nBlocks=1, jammingState_01=state)
        node.receive("gnss", message.serialize(), 0)
    assert [e.details["state"] for e in only(Event, outputs)] == ["warning", "critical", "ok"]
    assert node.publish_status(0)["rf"][0]["jamming"] == "ok"


@pytest.mark.parametrize(
    "source",
    ["ntrip://me:{}@host", "ntrips://me:{}@host/M", "ntrip:/me:{}@h/M", 'ntrip://me:{}@h" x'],
)
def test_mistyped_address_is_refused_without_its_password(source, tmp_path):
    with pytest.raises(InputError) as refusal:
        load_rig(config(tmp_path, source.format(PASSWORD)))
    assert PASSWORD[:4] not in str(refusal.value)


def test_inspect_reads_a_caster_and_masks_its_password():
    with caster([b"".join(frames(OEM729))]) as source:
        subject = Subject(source)
        assert len(only(GnssEpoch, [measurement for _, measurement in subject])) == 60
    assert PASSWORD not in str([subject.address, subject.flaws])


def test_node_takes_a_caster_and_keeps_its_password_to_itself(tmp_path):
    with caster([b"".join(frames(OEM729))], pause_s=5) as source:
        path = config(tmp_path, source, '[output]\nlog_dir = "logs"')
        with running_node(path) as heard:
            status = heard.wait_for("status", lambda body: body["rows"])
    assert status["ports"]["gnss"]["source"] == source.replace(PASSWORD, "***")
    assert PASSWORD not in str([heard["status"], heard["event"], load_rig(path)])
    recorded = b"".join(part.read_bytes() for part in (tmp_path / "logs").rglob("*.mcap"))
    assert b"me@lab.example:***@" in recorded and PASSWORD.encode() not in recorded
