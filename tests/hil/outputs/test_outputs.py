import csv
import io
import json

import numpy as np
import pytest
import zmq

from fusion.earth.time import WEEK_NS, from_week
from fusion.errors import InputError
from fusion.solution import (
    SATELLITE_DTYPE,
    SOLUTION_DTYPE,
    Event,
    Integrity,
    IntegrityReport,
    Mode,
    Reason,
    Severity,
    Solutions,
    Use,
)
from hil.outputs import publisher as publishing
from hil.outputs.columns import DECIMALS
from hil.outputs.csv_file import CsvFile
from hil.outputs.csv_text import HEADER, format_rows
from hil.outputs.publisher import Publisher
from hil.outputs.terminal import EVENTS_OF_A_KIND, Terminal
from hil.sinks import Status

FIXED_COLUMNS = (
    "gps_week,gps_tow_s,lat_deg,lon_deg,height_m,vel_n_mps,vel_e_mps,vel_d_mps,roll_deg,pitch_deg,"
    "yaw_deg,sigma_n_m,sigma_e_m,sigma_d_m,hpl_m,vpl_m,mode,integrity,satellites,excluded,"
)


def some_rows(count=1):
    rows = np.zeros(count, SOLUTION_DTYPE)
    rows["t_ns"] = from_week(2130, 364532.020001)
    rows["llh"] = np.radians(35.5), np.radians(-139.25), 40.125
    rows["vel_n_mps"] = 1, -2, -1e-9
    rows["euler_rad"] = np.radians([3, -4, np.nan])
    rows["sigma_pos_n_m"], rows["sigma_vel_n_mps"] = (5, 6, 7), (0.1, 0.2, 0.3)
    rows["sigma_euler_rad"] = np.radians([8, 9, np.inf])
    rows["hpl_m"], rows["vpl_m"], rows["satellites"] = 12.5, np.nan, 11
    rows["mode"], rows["integrity"] = Mode.ALIGNING, Integrity.EXCEEDED
    return rows


def parsed(*runs):
    return list(csv.DictReader(io.StringIO((HEADER + format_rows(list(runs))).decode())))


def test_a_row_has_the_fixed_columns_first_and_unknowns_empty():
    assert HEADER.decode().startswith(FIXED_COLUMNS)
    assert format_rows([Solutions(some_rows(), ("G07", "baro"))]).decode() == (
        "2130,364532.020001,35.5000000000,-139.2500000000,40.1250,1.0000,-2.0000,0.0000,"
        "3.00000,-4.00000,,5.0000,6.0000,7.0000,12.5000,,aligning,exceeded,11,G07 baro,,"
        "0.1000,0.2000,0.3000,8.00000,9.00000,,\n"
    )


def test_each_run_keeps_its_own_exclusions():
    runs = [Solutions(some_rows(2), ("G01",)), Solutions(some_rows(0), ("E02",))]
    assert [row["excluded"] for row in parsed(*runs, Solutions(some_rows()))] == ["G01", "G01", ""]


def test_numbers_of_any_size_read_back():
    rng = np.random.default_rng(1)
    rows = some_rows(3000)
    rows["llh"][:, 2] = heights = rng.normal(size=3000) * 10.0 ** rng.integers(-6, 30, 3000)
    rows["llh"][:3, 2] = heights[:3] = 1.7e308, 9.99996, -0.99996
    written = [float(row["height_m"]) for row in parsed(Solutions(rows))]
    np.testing.assert_allclose(written, heights, rtol=1e-13, atol=0.5001e-4)


def test_rounding_gives_neither_second_604800_nor_yaw_360():
    rows = some_rows()
    rows["t_ns"], rows["euler_rad"] = 2131 * WEEK_NS - 1, 2 * np.pi - 1e-9
    (row,) = parsed(Solutions(rows))
    assert (row["gps_week"], row["gps_tow_s"], row["yaw_deg"]) == ("2131", "0.000000", "0.00000")


def test_a_failed_run_leaves_the_earlier_file_and_nothing_else(tmp_path):
    out = tmp_path / "out.csv"
    with CsvFile(out) as sink:
        sink.write(Solutions(some_rows(3)))
    with pytest.raises(KeyError), CsvFile(out) as sink:
        sink.write(Solutions(some_rows(5000)))
        raise KeyError
    assert list(tmp_path.iterdir()) == [out]
    assert len(out.read_text().splitlines()) == 4


def test_a_live_file_is_on_disk_after_each_status(tmp_path):
    with CsvFile(tmp_path / "out.csv", live=True) as sink:
        sink.write(Solutions(some_rows(3)))
        sink.write(Status({}))
        assert len((tmp_path / "out.csv").read_text().splitlines()) == 4


@pytest.mark.parametrize("live", [False, True])
def test_an_input_is_not_overwritten_under_any_name(tmp_path, live):
    (tmp_path / "imu.csv").write_text("precious")
    (tmp_path / "link.csv").symlink_to(tmp_path / "imu.csv")
    with pytest.raises(InputError, match="is an input"):
        CsvFile(tmp_path / "link.csv", [str(tmp_path / "imu.csv")], live)
    assert (tmp_path / "imu.csv").read_text() == "precious"


@pytest.mark.parametrize("name", [".", "absent/out.csv"])
def test_an_unwritable_place_is_refused_at_once(tmp_path, name):
    with pytest.raises(InputError, match="cannot be written"):
        CsvFile(tmp_path / name)


def subscribe(context, publisher, queue=1000):
    subscriber = context.socket(zmq.SUB)
    subscriber.rcvhwm, subscriber.rcvtimeo, subscriber.linger = queue, 5000, 0
    subscriber.subscribe(b"")
    subscriber.connect(publisher.endpoint)
    while not subscriber.poll(20):
        publisher.write(Status({}))
    return subscriber


def receive(subscriber, wanted):
    while True:
        topic, body = subscriber.recv_multipart()
        if topic == wanted:
            return json.loads(body, parse_constant=pytest.fail)


def test_messages_hold_the_csv_fields_with_null_for_empty():
    solutions = Solutions(some_rows(2), ("G07", "baro"))
    satellites = np.zeros(1, SATELLITE_DTYPE)
    satellites[0] = 107, Use.BELOW_MASK, np.pi / 2, np.pi, 40, 1, np.nan, np.nan, np.nan
    report = IntegrityReport(
        from_week(2130, 5), Integrity.UNAVAILABLE, Reason.TOO_FEW_SATELLITES, (np.nan,) * 3,
        *[np.float64("nan")] * 5, np.int64(0), (), satellites,
    )  # fmt: skip
    with zmq.Context() as context, Publisher("tcp://127.0.0.1:*") as publisher:
        with subscribe(context, publisher) as subscriber:
            for output in (solutions, report, Event(None, "reset", Severity.INFO, "m", {"n": 1})):
                publisher.write(output)
            topics = (b"nav", b"nav", b"integrity", b"event")
            first, second, integrity, event = (receive(subscriber, topic) for topic in topics)
    assert [body["seq"] for body in (first, second, integrity, event)] == [0, 1, 0, 0]
    assert list(first) == ["schema", "seq", *DECIMALS]
    assert first["schema"] == 1
    for name, text in parsed(solutions)[0].items():
        number = text and DECIMALS[name] >= 0
        assert first[name] == (pytest.approx(float(text), abs=1e-4) if number else text or None)
    assert (integrity["hpl_m"], integrity["reason"]) == (None, "too_few_satellites")
    expected = {"name": "E07", "use": "below_mask", "azimuth_deg": 180, "residual_m": None}
    assert integrity["satellites"][0].items() >= expected.items()
    assert (event["gps_week"], event["severity"], event["details"]) == (None, "info", {"n": 1})


def test_a_stalled_subscriber_loses_messages_and_sees_the_gap(monkeypatch):
    monkeypatch.setattr(publishing, "QUEUE_MESSAGES", 10)
    with zmq.Context() as context, Publisher("tcp://127.0.0.1:*") as publisher:
        with subscribe(context, publisher, queue=10) as subscriber:
            publisher.write(Solutions(some_rows(30_000)))
            received = 0
            while subscriber.poll(500):
                received += subscriber.recv_multipart()[0] == b"nav"
            publisher.write(Solutions(some_rows()))
            assert 0 < received < receive(subscriber, b"nav")["seq"] == 30_000


def test_a_taken_endpoint_is_named():
    with Publisher("tcp://127.0.0.1:*") as first, pytest.raises(InputError, match="other node"):
        Publisher(first.endpoint)


def test_a_flood_of_events_is_counted_rather_than_shown(capsys):
    with Terminal(show_errors=True) as terminal:
        terminal.write(Solutions(some_rows(7)))
        for _ in range(500):
            terminal.write(Event(None, "exclusion", Severity.WARNING, "G07 [is] out"))
        terminal.write(Event(None, "reset", Severity.WARNING, "another kind"))
        terminal.write(Event(None, "exclusion", Severity.ERROR, "a graver one"))
    shown = capsys.readouterr().err
    assert shown.count("G07 [is] out") == EVENTS_OF_A_KIND
    assert "another kind" in shown and "a graver one" in shown
    ports = {"gnss": {"source": "a.ubx", "errors": {"checksum": 2}}}
    status = {"rows": 7, "ports": ports, "time_sync": {"dropped": 0}, "navigator": {}}
    for expected in ("7 rows", "aligning 7", "exclusion 501", "a.ubx: checksum 2"):
        assert expected in terminal.summary(status)
