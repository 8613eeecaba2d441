import os
import select
import socket
from contextlib import ExitStack

import numpy as np
import pytest
from pynmeagps import NMEAReader

from fusion.earth.time import from_calendar
from fusion.errors import InputError
from fusion.measurements import LeapSeconds
from fusion.solution import Integrity, Solutions
from hil.config import load_rig
from hil.config.keys import OutputConfig
from hil.node.node import Node
from hil.outputs import outlets
from hil.outputs.nmea import NmeaOutput
from hil.sinks import Collector, Status
from tests.hil.outputs.test_outputs import some_rows


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def second_of_rows():
    rows = some_rows(100)
    rows["t_ns"] = from_calendar(2024, 5, 1, 12, 0, 30) + np.arange(100) * 10**7
    return rows


def ggas(descriptor):
    data = b""
    while select.select([descriptor], [], [], 0.2)[0]:
        data += os.read(descriptor, 1 << 16)
    parsed = map(NMEAReader.parse, data.splitlines(keepends=True))
    return [sentence for sentence in parsed if sentence.msgID == "GGA"]


def rig_with(tmp_path, nmea):
    (tmp_path / "rig.toml").write_text('[gnss]\nsource = "receiver"\nbaud = 9600\n')
    return load_rig(tmp_path / "rig.toml", [f"output.nmea={nmea}"])


def test_clients_get_the_rate_an_alert_at_once_and_no_fix_when_rows_stop():
    port, rows = free_port(), second_of_rows()
    rows["integrity"][85:] = Integrity.ALERT
    with ExitStack() as stack:
        sink = stack.enter_context(NmeaOutput(OutputConfig(nmea=f"tcp://127.0.0.1:{port}")))
        gone, *maps = (
            stack.enter_context(socket.create_connection(("127.0.0.1", port))) for _ in range(3)
        )
        gone.close()
        for output in (Solutions(rows), *[Status({})] * 3):
            sink.write(output)
        for client in maps:
            heard = [(gga.payload[0][4:], gga.quality) for gga in ggas(client.fileno())]
            assert heard == [*((f"12.{n}00", 1) for n in "02468"), ("12.850", 0), ("", 0)]


def test_a_stalled_client_misses_whole_bursts_and_holds_up_nobody():
    port, burst = free_port(), b"x" * 250 + b"\n"
    outlet = outlets.TcpOutlet(f"tcp://127.0.0.1:{port}")
    with (
        socket.create_connection(("127.0.0.1", port), 5) as stalled,
        socket.create_connection(("127.0.0.1", port), 5) as reader,
    ):
        for _ in range(5000):
            outlet.send(burst)
            assert reader.recv(1000) == burst
        outlet.close()
        with stalled.makefile("rb") as file:
            lines = file.readlines()
    assert 0 < len(lines) < 5000 and set(lines[:-1]) == {burst}


def test_a_serial_device_may_come_late_and_gets_the_receivers_leap_seconds(tmp_path, monkeypatch):
    monkeypatch.setattr(outlets, "_RETRY_S", 0)
    rig, collector = rig_with(tmp_path, "autopilot"), Collector()
    master, slave = os.openpty()
    with NmeaOutput(rig.settings.output) as sink:
        node = Node(rig, [sink, collector])
        node.push(LeapSeconds(20))
        node.publish([Solutions(some_rows())])
        assert [event.kind for event in collector.events] == ["output_failed"]
        (tmp_path / "autopilot").symlink_to(os.ttyname(slave))
        node.publish([Solutions(second_of_rows())])
        assert [gga.time.second for gga in ggas(master)] == [10] * 5
        for _ in range(100):  # nobody reads: a blocking write would hang here
            node.publish([Solutions(second_of_rows())])
        assert len(collector.events) == 1
        os.close(master)
        os.close(slave)
        node.publish([Solutions(second_of_rows())])
        assert len(collector.events) == 2


@pytest.mark.parametrize(
    ("nmea", "words"),
    [("rig.toml", "names a file"), ("receiver", "sensor's port"), ("udp://x:1", "cannot be")],
)
def test_a_wrong_place_is_refused(tmp_path, nmea, words):
    with pytest.raises(InputError, match=f"output.nmea.*{words}"):
        rig_with(tmp_path, nmea)


def test_a_rate_that_the_line_cannot_carry_is_refused(tmp_path):
    with pytest.raises(InputError, match="needs 14000 baud"):
        NmeaOutput(OutputConfig(nmea=str(tmp_path / "autopilot"), nmea_baud=4800))
