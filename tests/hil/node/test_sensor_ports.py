"""Ports that serve two sensors, and devices that are configured on connection."""

import selectors
import socket
import struct
import time
from dataclasses import replace

import numpy as np
import pytest

from drivers import detect, vectornav, xsens
from drivers.configuration import Needs
from drivers.detect import Format, Role
from drivers.readings import Reading
from drivers.sentences import sentence
from drivers.ublox.driver import UbloxDriver
from fusion.earth.time import NS_PER_S
from fusion.errors import InputError
from hil.config import load_rig
from hil.inputs.configuring import Configuring
from hil.inputs.link import Link
from hil.node.node import Node
from hil.replay import replay
from hil.simulator import files
from hil.simulator.serve import arrivals
from hil.sinks import Collector
from tests.hil.recording.flights import cruise, kinds, record, replayed, rig_for

BOTH = ("imu", "baro")
VECTORNAV = "imu.format=vectornav"


def test_a_vectornav_file_replays_like_the_tables(tmp_path):
    rows = []
    for name in ("table", "vectornav"):
        files.write(cruise(tmp_path, 8, f"imu.format={name}"), tmp_path / name)
        status = replay(load_rig(tmp_path / name / "replay.toml"), [out := Collector()])
        rows.append(out.rows)
    assert list(status["ports"]) == ["gnss", "imu+baro"]
    assert status["ports"]["imu+baro"]["counters"]["baro_samples"] >= 160
    assert len(rows[0]) == len(rows[1]) > 1000
    assert (np.abs(rows[0]["llh"] - rows[1]["llh"]).max(axis=0) < [1e-9, 1e-9, 0.01]).all()


class Combined:
    """A receiver that has the IMU and the barometer inside."""

    def __init__(self, name):
        self._parts = UbloxDriver(name), vectornav.VectorNavDriver(name)
        self.counters, self.errors = self._parts[0].counters, self._parts[0].errors

    def feed(self, data):
        return [each for part in self._parts for each in part.feed(data)]

    def finish(self):
        return [each for part in self._parts for each in part.finish()]


def test_one_file_serves_all_three_sensors_as_separate_files_do(tmp_path, monkeypatch):
    combined = Format("combined", "combined", tuple(Role), Combined, lambda head: None)
    monkeypatch.setattr(detect, "FORMATS", (*detect.FORMATS, combined))
    files.write(flight := cruise(tmp_path, 4, VECTORNAV), tmp_path)
    (tmp_path / "all.bin").write_bytes(b"".join(data for *_, data in files.bursts(flight)))
    together = [f"{sensor}.source=all.bin" for sensor in ("gnss", *BOTH)] + ["gnss.format=combined"]
    outs = Collector(), Collector()
    for overrides, out in zip(([], together), outs, strict=True):
        status = replay(load_rig(tmp_path / "replay.toml", overrides), [out])
    assert list(status["ports"]) == ["gnss+imu+baro"]
    assert len(outs[0].rows) > 500
    assert np.array_equal(outs[0].rows["llh"], outs[1].rows["llh"])


def test_a_file_with_only_a_counter_is_refused_with_the_remedy(tmp_path):
    files.write(cruise(tmp_path, 2, VECTORNAV, "imu.stamps=counter"), tmp_path)
    with pytest.raises(InputError, match=r"imu samples carry no GPS time.*navfuse run"):
        replay(load_rig(tmp_path / "replay.toml"), [])


def test_a_configured_vectornav_on_the_pps_replays_bit_for_bit(tmp_path):
    flight = cruise(tmp_path, 12, VECTORNAV, "imu.stamps=pps", "baro.stamps=pps")
    schedule = [(t, port.replace("imu", "imu+baro"), data) for t, port, data in arrivals(flight)]
    schedule.insert(0, (schedule[0][0], "imu+baro", sentence("VNWRG,06,0")))
    rig = rig_for(flight, tmp_path, VECTORNAV, "imu.configure=true")
    _, live = record(rig, schedule)
    syncs = [event.details for event in live.events if event.kind == "time_sync"]
    assert {"sensor": "imu", "method": "pps"} in syncs
    assert len(live.rows) > 500
    again = replayed(next(tmp_path.glob("logs/*.mcap"))).rows
    for name in again.dtype.names:
        assert again[name].tobytes() == live.rows[name].tobytes(), name


def converse(plan, device, baud=460_800):
    """Give what was sent, and the events. The port takes seven bytes at a time."""
    sent, told, line = [], [], bytearray()

    def write(data):
        line.extend(data[:7])
        if len(data) <= 7:
            sent.append(bytes(line))
            line.clear()
            exchange.hear(b"\xfa\xff$noise" + device(sent[-1]))
        return len(data[:7])

    exchange = Configuring(plan, baud, write, lambda kind, _, text: told.append((kind, text)))
    for now_ns in range(0, 60 * NS_PER_S, NS_PER_S // 20):
        exchange.tend(now_ns)
    return sent, dict(told)


def vn100(command):
    return sentence("VNERR,07") if b",0293," in command else command


def test_a_vectornav_without_gps_is_asked_for_less_and_nothing_is_saved():
    sent, told = converse(vectornav.configure(Needs(BOTH, 460_800)), vn100)
    assert list(told) == ["configured"]
    assert [command[1:-5] for command in sent if vn100(command) == command] == [
        b"VNWRG,06,0",
        b"VNWRG,75,3,4,06,0091,000C",
        b"VNWRG,76,3,40,06,0091,0020",
    ]


def test_a_deaf_device_and_a_slow_line_are_told():
    sent, told = converse(vectornav.configure(Needs(BOTH, 38_400)), lambda _: b"", 38_400)
    assert list(told) == ["baud_too_low", "configure_failed"]
    assert "did not answer" in told["configure_failed"]
    assert sent[:3] == [sentence("VNWRG,06,0")] * 3


@pytest.mark.parametrize(
    ("saved", "may_store", "writes", "event"),
    [
        ((0x1060, 0x4023, 0x8023, 0x3010), True, 0, "configured"),
        ((0x1060, 0x2010), False, 0, "configure_failed"),
        ((0x1060, 0x2010), True, 1, "configured"),
    ],
)
def test_an_xsens_is_rewritten_only_with_need_and_leave(saved, may_store, writes, event):
    def mti(command):
        outputs = command[4:-1] or b"".join(struct.pack(">HH", each, 100) for each in saved)
        return xsens.message(command[2] + 1, outputs if command[2] == 0xC0 else b"")

    sent, told = converse(xsens.configure(Needs(BOTH, 460_800, may_store)), mti)
    assert (sent[0].hex(), sent[-1].hex()) == ("faff3000d1", "faff1000f1")
    assert (sum(len(command) > 5 for command in sent), list(told)) == (writes, [event])


def shared_rig(folder, source, *overrides):
    text = "".join(f'[{sensor}]\nsource = "{source}"\n' for sensor in BOTH)
    (folder / "rig.toml").write_text(f'[gnss]\nsource = "gnss"\nbaud = 9600\n{text}')
    return load_rig(folder / "rig.toml", overrides)


def test_every_connection_is_configured_and_a_missing_sensor_is_told(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server, selectors.DefaultSelector() as selector:
        server.setblocking(False)
        address = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        rig = shared_rig(tmp_path, address, VECTORNAV, "imu.configure=true")
        node = Node(rig, [out := Collector()])
        source, device = rig.sources[1], None
        link = Link(rig, source, node.channels[source.name], out.write)
        link.start(selector)
        deadline_s = time.monotonic() + 20
        while kinds(out).count("configured") < 2:
            assert time.monotonic() < deadline_s
            for _ in selector.select(0.01):
                node.receive("imu+baro", link.read(), 0)
            link.tend(time.monotonic_ns())
            try:
                device = device or server.accept()[0]
                device.sendall(device.recv(999, socket.MSG_DONTWAIT))
            except BlockingIOError:
                if device and kinds(out) == ["configured"]:
                    device = device.close()
        assert kinds(out) == ["configured", "port_lost", "port_back", "configured"]
        node.receive("imu+baro", vectornav.encode(Reading("imu", (0, 0, -9.8, 0, 0, 0))), 0)
        link.tend(time.monotonic_ns() + 11 * NS_PER_S)
        assert kinds(out)[4:] == ["sensor_silent"]
        assert "no baro measurements" in out.events[-1].message
        link.close()
        device.close()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["imu.format=vectornv"], "imu.format cannot be .*did you mean"),
        (["imu.configure=true"], "imu.configure needs to know the device.*vectornav"),
        (["baro.format=nmea"], "imu.source .*no imu data"),
        ([VECTORNAV, "baro.format=xsens"], "baro.format differs"),
    ],
)
def test_a_format_that_cannot_serve_is_refused(tmp_path, overrides, message):
    with pytest.raises(InputError, match=message):
        shared_rig(tmp_path, "tcp://127.0.0.1:1", *overrides)


def test_a_renewed_channel_forgets_the_stream_and_keeps_its_counts(tmp_path):
    rig = shared_rig(tmp_path, "tcp://127.0.0.1:1")
    rig = replace(rig, sources=(replace(rig.sources[1], sensors=("baro",)),))
    channel = Node(rig, []).channels["baro"]
    line = sentence("VNIMU,0,0,0,0,0,-9.8,0,0,0,20,99")
    assert len(channel.feed(line + line[:9])) == 1
    channel.renew()
    assert len(channel.feed(line[9:] + line)[0].t_ns) == 1
    assert channel.status()["counters"]["frames"] == channel.status()["measurements"] == 2
