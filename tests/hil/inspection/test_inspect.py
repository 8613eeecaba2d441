import json
import socket
import threading
from pathlib import Path

import pytest

from tests.shared_data import capture, data_path

UBX = "fusion/colorado-walk-2025/gnss_1730.ubx"
GSI = "receivers/rtklib-legacy/07590920.05"


@pytest.fixture
def inspect(cli):
    def call(*arguments):
        result = cli("inspect", *arguments, "--json")
        assert result.returncode == 0, result.stderr
        return json.loads(result.stdout)

    return call


@pytest.fixture
def server():
    """Serve bytes to one client on loopback, and hold the line until it hangs up."""
    listener = socket.create_server(("127.0.0.1", 0))
    listener.settimeout(30)

    def serve(data):
        with listener, listener.accept()[0] as client:
            client.sendall(data)
            client.recv(1)

    def start(data):
        threading.Thread(target=serve, args=(data,), daemon=True).start()
        return f"tcp://127.0.0.1:{listener.getsockname()[1]}"

    return start


def test_a_receivers_log_gives_rate_span_signals_and_ephemerides(inspect):
    report = inspect(data_path(UBX))
    (stream,) = report["streams"]
    assert (stream["format"], stream["errors"], report["missing"]) == ("u-blox UBX", {}, [])
    assert (stream["epochs"]["count"], stream["epochs"]["first"]) == (
        536,
        "2025-08-28T17:30:39.748",
    )
    assert (stream["epochs"]["rate_hz"], stream["epochs"]["span_s"]) == pytest.approx((4, 133.75))
    assert list(stream["signals"]["gps"]["observations"]) == ["1C", "2L", "5Q"]
    assert stream["ephemerides"]["gps"]["messages"] == {"LNAV": 4}


@pytest.mark.parametrize(
    ("navigation", "missing"), [(GSI + "n", 0), ("fusion/dc3-flight-2004/gps.nav.gz", 1)]
)
def test_ephemerides_count_only_if_they_are_of_that_time(inspect, tmp_path, navigation, missing):
    rig = tmp_path / "rig.toml"
    rig.write_text(
        f'[gnss]\nsource = "{data_path(GSI + "o")}"\nnavigation = "{data_path(navigation)}"'
    )
    assert [text[:19] for text in inspect(rig)["missing"]] == ["too few ephemerides"] * missing


def test_a_table_gives_its_rate_gaps_and_damage_across_the_end_of_the_week(inspect, tmp_path):
    times_s = [(604_799 + k / 10) % 604_800 for k in range(40) if not 20 < k < 30]
    rows = "".join(f"{t_s:.1f};101325,5\n".replace(".", ",") for t_s in times_s)
    (tmp_path / "p.csv").write_text(f"Title\nGPS_TOW_S;Pressure_Pa\n{rows}3;x\n", "utf-16")
    report = inspect(tmp_path / "p.csv")
    (stream,) = report["streams"]
    figures = [stream["baro"][key] for key in ("count", "rate_hz", "span_s", "gaps", "steps_back")]
    assert figures == pytest.approx([31, 10, 3.9, 1, 0])
    assert (
        stream["errors"] == {"not a finite number": 1} and "no raw ranges" in report["missing"][0]
    )


def test_a_table_with_other_names_shows_them_and_the_remedy(cli, tmp_path):
    (tmp_path / "imu.csv").write_text("s,g,g\nt,ax,ay\n1,2,3\n2,3,4\n3,4,5\n")
    text = cli("inspect", tmp_path / "imu.csv").stdout
    assert "t, ax, ay" in text and "lines 5" in text and "[imu.columns]" in text


def test_a_recording_shows_each_port(inspect):
    report = inspect(Path(__file__).parents[1] / "recording" / "format1.mcap")
    gnss, imu, baro, _ = report["streams"]
    rates_hz = gnss["epochs"]["rate_hz"], imu["imu"]["rate_hz"], baro["baro"]["rate_hz"]
    assert rates_hz == pytest.approx((1, 25, 5), rel=1e-3)


def test_a_port_is_heard_for_a_while_and_our_hanging_up_is_no_error(inspect, server):
    report = inspect(server(capture(UBX)[:30_000]), "--seconds", 0.6)
    (stream,) = report["streams"]
    assert (stream["bytes"], stream["errors"]) == (30_000, {})
    assert stream["epochs"]["rate_hz"] == pytest.approx(4)


@pytest.mark.parametrize(
    ("data", "message"), [(b"", "sent nothing in 0.2 s"), (b"\x01\xfe" * 99, "no known format")]
)
def test_a_silent_or_garbled_port_is_named(cli, server, data, message):
    result = cli("inspect", server(data), "--seconds", 0.2)
    assert result.returncode == 2 and message in result.stderr


@pytest.mark.parametrize(
    ("data", "message"),
    [(None, "No such file"), (b"", "no data"), (b"PK\x03\x04", "zip"), (b"Dear all,\n", "text")],
)
def test_what_cannot_be_read_is_named(cli, tmp_path, data, message):
    if data is not None:
        (tmp_path / "log").write_bytes(data)
    result = cli("inspect", tmp_path / "log")
    assert result.returncode == 2 and message in result.stderr
