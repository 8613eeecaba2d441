"""``navfuse run`` in its own process, on pseudo-terminals and a TCP server."""

import socket
from contextlib import closing

import numpy as np
import pytest

from hil.config import load_rig
from hil.outputs.messages import messages
from hil.replay import replay
from hil.sinks import Collector
from tests.hil.live_rig import Pty, play, running_node
from tests.hil.rigs import colorado, colorado_bursts, colorado_lines, read_rows, sets

END_TOW_S = 408694.0
# With three GPS ephemerides so far, a fault of all Galileo could not be monitored: no levels.
TRUST_GALILEO = "integrity.galileo.p_const=1e-8"
M_PER_DEG = np.array([111_035.0, 85_275.0])  # at 40.1 degrees north


@pytest.fixture
def ports(tmp_path):
    with closing(Pty(tmp_path / "gnss")) as gnss, closing(Pty(tmp_path / "imu")) as imu:
        yield gnss, imu


def replayed(rig):
    """Give the bodies that a replay publishes, by topic and time of week."""
    collector, bodies = Collector(), {"nav": {}, "integrity": {}}
    replay(load_rig(rig, [TRUST_GALILEO]), [collector])
    for output in (*collector.solutions, *collector.reports):
        for topic, body in messages(output):
            if body["gps_tow_s"] <= END_TOW_S:
                bodies[topic][body["gps_tow_s"]] = body
    return bodies


def column(bodies, *names):
    return np.array([[body[name] for name in names] for body in bodies], float)


def distance_m(ours, theirs):
    names = "lat_deg", "lon_deg", "height_m"
    return np.linalg.norm((column(ours, *names) - column(theirs, *names)) * [*M_PER_DEG, 1], axis=1)


def delivered(port, count):
    return lambda status: status["ports"][port]["measurements"] == count


def test_the_walk_played_at_its_recorded_pace_agrees_with_the_replay(ports, tmp_path):
    gnss, imu = ports
    expected = replayed(colorado())
    header, lines = colorado_lines()
    samples = [(t_s, imu, line) for t_s, line in lines if t_s <= END_TOW_S]
    bursts = [(t_s, gnss, data) for t_s, data in colorado_bursts() if t_s <= END_TOW_S - 0.1]
    sources = sets(f"gnss.source={gnss.link}", f"imu.source={imu.link}", TRUST_GALILEO)
    with running_node(colorado(), *sources, "--out", tmp_path / "live.csv") as subscriber:
        imu.write(header)
        play(samples + bursts)
        subscriber.wait_for("status", delivered("imu", len(samples)))
    navs, reports, status = subscriber["nav"], subscriber["integrity"], subscriber["status"][-1]

    assert status["ports"]["gnss"]["measurements"] == len(bursts)
    assert [port["errors"] for port in status["ports"].values()] == [{}, {}]
    assert [nav["seq"] for nav in navs] == list(range(len(read_rows(tmp_path / "live.csv"))))
    assert sum(nav["mode"] == "fused" for nav in navs) > 500

    # An epoch's result does not depend on when its bytes came.
    assert [report["gps_tow_s"] for report in reports] == list(expected["integrity"])[:-1]
    twins = [expected["integrity"][report["gps_tow_s"]] for report in reports]
    assert [report["integrity"] for report in reports] == [twin["integrity"] for twin in twins]
    names = "lat_deg", "lon_deg", "height_m", "hpl_m", "vpl_m"
    np.testing.assert_allclose(column(reports, *names), column(twins, *names), rtol=1e-9)
    assert sum(report["hpl_m"] is not None for report in reports) > 20

    # A row does: one that overtakes an epoch on the other port is published without it.
    times_s = [nav["gps_tow_s"] for nav in navs]
    assert times_s == list(expected["nav"])[-len(navs) :]
    assert len(navs) > 0.98 * len(expected["nav"])
    twins = [expected["nav"][t_s] for t_s in times_s]
    assert np.percentile(distance_m(navs, twins), 90) < 0.001
    for name in ("mode", "integrity", "satellites"):
        assert np.mean([a[name] == b[name] for a, b in zip(navs, twins, strict=True)]) > 0.98
    for name in ("yaw_deg", "hpl_m", "vpl_m"):
        same = np.isclose(column(navs, name), column(twins, name), atol=1e-3, equal_nan=True)
        assert same.mean() > 0.9, name


def test_the_node_outlasts_a_pulled_cable_and_a_dropped_connection(ports):
    _, imu = ports
    header, lines = colorado_lines()
    bursts = [data for _, data in colorado_bursts()]

    def told(kind, port):
        return lambda event: (event["kind"], event["details"].get("port")) == (kind, port)

    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(20)
        address = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        sources = sets(f"gnss.source={address}", f"imu.source={imu.link}")
        with running_node(colorado(), *sources) as subscriber:
            imu.write(header + b"".join(line for _, line in lines[:100]))
            with server.accept()[0] as peer:
                peer.sendall(b"".join(bursts[:8]))
            subscriber.wait_for("status", delivered("imu", 100))
            imu.close()
            subscriber.wait_for("event", told("port_lost", "gnss"))
            subscriber.wait_for("event", told("port_lost", "imu"))
            gone = subscriber.wait_for("status", lambda s: not s["ports"]["imu"]["connected"])

            imu.plug_in()
            subscriber.wait_for(
                "status", lambda s: s["seq"] > gone["seq"] and s["ports"]["imu"]["connected"]
            )
            imu.write(b"".join(line for _, line in lines[100:200]))
            with server.accept()[0] as peer:
                peer.sendall(b"".join(bursts[8:16]))
                subscriber.wait_for("event", told("port_back", "gnss"))
                subscriber.wait_for("event", told("port_back", "imu"))
                subscriber.wait_for("status", delivered("gnss", 16))
                status = subscriber.wait_for("status", delivered("imu", 200))
    assert "ephemeri" in status["navigator"]["waiting"]


def test_a_run_with_a_duration_ends_by_itself_and_names_a_missing_port(cli, tmp_path):
    config = tmp_path / "rig.toml"
    config.write_text('[gnss]\nsource = "unplugged"\nbaud = 9600\n')
    result = cli("run", config, "--duration", 0.3, *sets("output.endpoint=tcp://127.0.0.1:*"))
    assert result.returncode == 0
    assert "unplugged cannot be opened: no such file" in result.stderr
    assert "0 rows" in result.stdout
