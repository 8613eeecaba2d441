"""Corrections from a config, a file, a port and a recording to the outputs."""

import functools
import gzip
import json

import msgspec
import pytest
import tomli_w
from pynmeagps import NMEAReader

from drivers import nmea
from drivers.files.rinex_header import header_line
from drivers.rtcm import msm
from drivers.rtcm.frames import is_msm
from fusion.earth.time import NS_PER_S
from fusion.earth.wgs84 import offset_n_m, to_llh
from fusion.errors import InputError
from fusion.measurements import BaseEpoch, GnssEpoch, SbasFrame, Station
from fusion.solution import Corrections
from hil import subscriber
from hil.config import load_rig
from hil.inputs.channel import Channel
from hil.inputs.corrections import CorrectionsFile
from hil.monitor.wording import plain_line
from hil.node import live
from hil.recording.reader import Recording
from hil.replay import measurements
from hil.simulator.virtual_ports import open_virtual_port
from hil.sinks import Collector
from tests.drivers.caster import PASSWORD, caster
from tests.drivers.rtcm.streams import STR17, STR24, number
from tests.hil.live_rig import Cables
from tests.hil.outputs.test_outputs import some_rows
from tests.hil.recording.flights import bodies, record, replayed
from tests.hil.rigs import read_rows, sets
from tests.hil.test_monitor import drawn, watching
from tests.pairs import RINEX2, SHORT, STROMLO
from tests.recordings import events, rms
from tests.shared_data import capture

ROVER_PORT = {"source": "tcp://127.0.0.1:9", "systems": ["gps", "galileo"]}  # never opened
CASTER = f"ntrip://me:{PASSWORD}@127.0.0.1:9/BASE"


def written(folder, **tables):
    (folder / "rig.toml").write_text(tomli_w.dumps(tables))
    return folder / "rig.toml"


@functools.cache
def rinex_lines(name):
    """Give the header, and the first epochs."""
    with gzip.open(SHORT.path(name), "rt") as file:
        header, *epochs = file.read(250_000).split("\n>")
    return header + "\n", [f">{epoch}\n" for epoch in epochs[:8]]


def short_rig(folder, base=lambda header, epochs: [header, *epochs], **corrections):
    header, epochs = rinex_lines(SHORT.rover)
    (folder / "rover.obs").write_text("".join([header, *epochs]))
    (folder / "base.obs").write_text("".join(base(*rinex_lines(SHORT.base))))
    gnss = SHORT.tables()["gnss"] | {"source": "rover.obs"}
    return written(
        folder, gnss=gnss, corrections={"method": "dgnss", "source": "base.obs"} | corrections
    )


@functools.cache
def bursts(relative, count=30):
    """Give an RTCM stream's first seconds, as (time of week, frames up to the epoch's last)."""
    data, at, frames, found = capture(relative), 0, [], []
    tow_s = None
    while len(found) < count:
        at = data.index(b"\xd3", at)
        frames.append(data[at : (at := at + 6 + (int.from_bytes(data[at + 1 : at + 3]) & 1023))])
        if is_msm(number(frames[-1])):
            header = msm.read_header(frames[-1][3:-3])
            if number(frames[-1]) // 10 == 107:
                tow_s = header.time_field / 1e3
            if tow_s is not None and not header.more_follow:
                found.append((tow_s, frames))
                frames = []
    return found


def stromlo_schedule(base_frame=lambda frame: True):
    """The base starts first, with the ephemerides that the rover sends only one at a time."""
    first_s, last_s = bursts(STR24)[0][0], bursts(STR24)[-1][0]
    return sorted(
        (tow_s - first_s + late_s, port, b"".join(filter(wanted, frames)))
        for port, relative, late_s, wanted in (
            ("gnss", STR17, 0.05, None),
            ("corrections", STR24, 0.4, base_frame),
        )
        for tow_s, frames in bursts(relative)
        if tow_s <= last_s
    )


@pytest.mark.parametrize(
    ("corrections", "words"),
    [
        ({"method": "dgnss"}, 'source is missing; method "dgnss" needs the base'),
        ({"method": "gbas"}, "needs the station's file or zmq://host:port"),
        ({"method": "gbas", "source": "zmq://nowhere"}, "give zmq://host:port"),
        ({"method": "dgnss", "source": "bsae.obs"}, "does not exist"),
        ({"method": "dgnss", "source": "tcp://127.0.0.1:9"}, "is the port of gnss.source"),
        ({"method": "dgnss", "source": CASTER, "format": "table"}, "format cannot be"),
        ({"method": "dgnss", "source": CASTER, "configure": True}, "needs to know the device"),
    ],
)
def test_a_wrong_section_is_refused_with_its_remedy(tmp_path, corrections, words):
    with pytest.raises(InputError, match=words):
        load_rig(written(tmp_path, gnss=ROVER_PORT, corrections=corrections))


def test_a_source_that_the_method_does_not_need_is_not_opened_or_kept(tmp_path):
    path = written(tmp_path, gnss=ROVER_PORT, corrections={"method": "dgnss", "source": CASTER})
    own_frames = ["corrections.method=sbas", f"corrections.source={ROVER_PORT['source']}"]
    for overrides in (["corrections.method=none"], own_frames):
        rig = load_rig(path, overrides)
        assert rig.corrections is None and rig.settings.corrections.source is None


def test_a_replay_gives_the_column_the_service_and_a_word_on_the_header(tmp_path, cli):
    done = cli("replay", short_rig(tmp_path), "--out", tmp_path / "out.csv")
    assert "corrections: dgnss 8\n" in done.stdout and "RINEX header, which may be" in done.stderr
    rows = read_rows(tmp_path / "out.csv")
    assert [[*row.items()][-1] for row in rows] == [("corrections", "dgnss")] * 8
    lines = map(json.loads, (tmp_path / "out.details.jsonl").read_text().splitlines())
    body = [line for line in lines if line["topic"] == "integrity"][-1]
    epoch = msgspec.convert(body | {"schema": 1, "seq": 0}, subscriber.Integrity)
    assert epoch.service.state == "dgnss" and 0 < epoch.service.hpl_m < epoch.service.hal_m
    watch = watching()
    watch.hear(epoch, 0.0)
    assert "DGNSS       dgnss, " in drawn(watch) and "(limit 35.0 m)" in plain_line(watch)


def test_a_base_of_another_day_is_told_with_both_spans(tmp_path, cli):
    def day_later(header, epochs):
        return [header, *(epoch.replace("> 2024 06 24", "> 2024 06 25") for epoch in epochs)]

    done = cli("replay", short_rig(tmp_path, day_later))
    assert "do not overlap the flight" in done.stderr
    assert "2024-06-25 08:20:07" in done.stderr and "2024-06-24 08:20:07" in done.stderr
    assert "no row was corrected; DGNSS is still waiting for observations" in done.stdout


def test_a_replay_stops_on_an_empty_base_and_on_a_wrong_position(tmp_path, cli):
    empty = cli("replay", short_rig(tmp_path, lambda header, _: [header]))
    assert empty.returncode == 2 and "base.obs: holds no observations" in empty.stderr
    wrong = cli("replay", short_rig(tmp_path, base_position_ecef_m=list(RINEX2.base_e)))
    assert wrong.returncode == 2 and "m from the base's own fix" in wrong.stderr


def test_faults_reach_the_rover_of_a_corrected_replay(tmp_path, cli):
    fault = {"kind": "range_step", "satellite": "G05", "start_s": 4, "size_m": 200}
    (tmp_path / "faults.toml").write_text(tomli_w.dumps({"faults": [fault]}))
    arguments = "--faults", tmp_path / "faults.toml", "--out", tmp_path / "out.csv"
    cli("replay", short_rig(tmp_path), *arguments, *sets("gnss.systems=[gps,galileo]"))
    last = read_rows(tmp_path / "out.csv")[-1]
    assert (last["excluded"], last["corrections"]) == ("G05", "dgnss")


def test_each_epoch_of_the_base_goes_just_before_the_rovers_and_a_wild_one_holds_none_back(
    tmp_path,
):
    def one_wild(header, epochs):
        return [header, *epochs[:2], epochs[2].replace("> 2024", "> 2034"), *epochs[3:]]

    rig = load_rig(short_rig(tmp_path, one_wild))
    for read_bytes in (1000, 1 << 16):
        letters = {Station: "S", BaseEpoch: "b", GnssEpoch: "R"}
        order = "".join(letters.get(type(each), "") for each in measurements(rig, read_bytes))
        assert order == "SbRbRRbbRbRbRbRbR"


def test_frames_wait_for_their_time_of_reception_and_the_file_is_read_as_it_goes(tmp_path):
    rig = load_rig(short_rig(tmp_path), ["corrections.method=sbas"])
    frames = (SbasFrame(t_s * NS_PER_S, 1, 0) for t_s in range(1000))
    channel = Channel("log", lambda _: None)
    channel.read_file = lambda _: frames
    file = CorrectionsFile(rig, channel)
    assert [len(list(file.until(t_ns))) for t_ns in (NS_PER_S - 1, NS_PER_S, 4 * NS_PER_S)] == [
        1,
        1,
        3,
    ]
    assert len(list(frames)) > 980


@pytest.mark.parametrize(
    ("position", "offset_m"),
    [(SHORT.base_e, (0.3, 0.2, -1.5)), ((0, 0, 0), None), (("nan", "x", 1), None)],
)
def test_a_header_gives_the_antenna_above_its_marker_or_nothing(tmp_path, position, offset_m):
    def stated(header, epochs):
        lines = header_line(" ".join(f"{x!s:.13}" for x in position), "APPROX POSITION XYZ")
        lines += header_line(f"{1.5:14.4f}{0.2:14.4f}{0.3:14.4f}", "ANTENNA: DELTA H/E/N")
        *rest, end = header.splitlines(keepends=True)
        return [*rest, lines, end, *epochs]

    stream = measurements(load_rig(short_rig(tmp_path, stated)))
    found = [to_llh(each.position_ecef_m) for each in stream if isinstance(each, Station)]
    offsets_m = [offset_n_m(to_llh(SHORT.base_e), llh) for llh in found]
    assert offsets_m == ([pytest.approx(offset_m, abs=1e-3)] if offset_m else [])


def test_a_recording_replays_bit_for_bit_and_holds_no_password(tmp_path):
    corrections = {"method": "dgnss", "source": CASTER}
    rig = load_rig(written(tmp_path, gnss=ROVER_PORT, corrections=corrections))
    recorder, flown = record(rig, stromlo_schedule())
    assert flown.rows["corrections"][-1] == Corrections.DGNSS
    assert flown.reports[-1].service.age_s == pytest.approx(1.0, abs=0.01)
    # The rover states its own position too, 70 m from the base's.
    assert not events(flown, "base_position")
    assert rms(STROMLO.errors(flown.rows[-3:]).horizontal_m) < 1.0
    again = replayed(recorder.path)
    assert bodies(again.solutions + again.reports) == bodies(flown.solutions + flown.reports)
    recording = Recording(recorder.path)
    held = [*recording.attachments().values(), *(each.data for each in recording.messages())]
    assert b"me:***@" in b"".join(held) and b"s3cr" not in b"".join(held)
    assert not replayed(recorder.path, "corrections.method=none").rows["corrections"].any()


def test_a_flight_without_a_base_is_corrected_later_from_one_that_states_no_week(tmp_path):
    orbits = stromlo_schedule(lambda frame: number(frame) in (1019, 1045, 1046))
    schedule = [(t_s, "gnss", data) for t_s, _, data in orbits if data]
    recorder, flown = record(load_rig(written(tmp_path, gnss=ROVER_PORT)), schedule)
    bare = stromlo_schedule(lambda frame: is_msm(number(frame)) or number(frame) == 1006)
    (tmp_path / "base.rtcm3").write_bytes(b"".join(d for _, port, d in bare if port != "gnss"))
    source = f"corrections.source={tmp_path / 'base.rtcm3'}"
    later = replayed(recorder.path, "corrections.method=dgnss", source)
    assert not flown.rows["corrections"].any() and later.rows["corrections"][-1]
    assert later.reports[-1].service.age_s < 0.01


def test_a_live_node_takes_its_base_from_a_caster(tmp_path):
    schedule = stromlo_schedule()
    rover, base = ([d for _, p, d in schedule if p == port] for port in ("gnss", "corrections"))
    with caster(rover, pause_s=0.02) as own, caster(base, pause_s=0.02) as station:
        corrections = {"method": "dgnss", "source": station}
        rig = load_rig(
            written(tmp_path, gnss=ROVER_PORT | {"source": own}, corrections=corrections)
        )
        out = Collector()
        status = live.run(rig, live.LiveNode(rig, [out]), lambda: out.rows["corrections"].any(), 60)
    assert status["navigator"]["corrections"]["state"] == "dgnss"
    assert status["ports"]["corrections"]["measurements"] and PASSWORD not in str(status)


@pytest.mark.parametrize("tcp", [False, True], ids=["serial", "tcp"])
def test_a_live_node_takes_its_base_from_a_port(tmp_path, tcp):
    ports = {name: open_virtual_port(tmp_path / name, tcp) for name in ("gnss", "corrections")}
    gnss = ROVER_PORT | {"source": ports["gnss"].address}
    corrections = {"method": "dgnss", "source": ports["corrections"].address}
    rig, out = load_rig(written(tmp_path, gnss=gnss, corrections=corrections)), Collector()
    cables = Cables((ports[name], data) for _, name, data in stromlo_schedule())
    try:
        status = live.run(
            rig,
            live.LiveNode(rig, [out]),
            lambda: cables.tend() or out.rows["corrections"].any(),
            60,
        )
    finally:
        for port in ports.values():
            port.unplug()
    assert status["navigator"]["corrections"]["state"] == "dgnss"
    assert not status["ports"]["corrections"]["errors"]
    assert STROMLO.errors(out.rows[-1:]).horizontal_m < 3.0


def test_nmea_marks_a_corrected_fix_as_differential():
    row = some_rows()[0]
    for corrections, marks in ((Corrections.NONE, (1, "A")), (Corrections.SBAS, (2, "D"))):
        row["corrections"] = corrections
        gga, rmc, *_ = map(NMEAReader.parse, nmea.encode(row, None, 18, "GN").splitlines(True))
        assert (gga.quality, rmc.posMode) == marks
