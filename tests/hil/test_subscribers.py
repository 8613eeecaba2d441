"""The ZeroMQ stream as its subscribers meet it: late, stalled, typed, and with keys."""

import re
import select
import subprocess
import sys
import time
from pathlib import Path

import pytest
import zmq

from fusion.errors import InputError
from fusion.solution import Event, Severity, Solutions
from hil.keys import make_keys
from hil.outputs.columns import COLUMNS
from hil.outputs.publisher import Publisher, exposure_warning
from hil.sinks import Status
from hil.subscriber import Nav, Subscriber
from tests.hil.live_rig import running_node
from tests.hil.outputs.test_outputs import some_rows

ROOT = Path(__file__).resolve().parents[2]
ANY_PORT = "tcp://127.0.0.1:*"
# Publishes as many rows as each line of its input asks for, and then tells its memory in MB.
PUBLISHING = f"""
import resource, sys
from fusion.solution import Solutions
from hil.outputs.publisher import Publisher
from tests.hil.outputs.test_outputs import some_rows
with Publisher({ANY_PORT!r}) as publisher:
    print(publisher.endpoint, flush=True)
    solutions = Solutions(some_rows(100))
    for line in sys.stdin:
        for _ in range(int(line) // 100):
            publisher.write(solutions)
        pages = int(open("/proc/self/statm").read().split()[1])
        print(pages * resource.getpagesize() / 1e6, flush=True)
"""


def heard(publisher, subscriber, tries=100):
    for _ in range(tries):
        publisher.write(Solutions(some_rows()))
        if message := subscriber.receive(0.05):
            return message
    return None


def test_a_stalled_subscriber_neither_blocks_nor_swells_the_publishing_process():
    command, pipe = [sys.executable, "-c", PUBLISHING], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, cwd=ROOT) as process:

        def publish(count):
            print(count, file=process.stdin, flush=True)
            assert select.select([process.stdout], [], [], 120)[0], "the publisher is blocked"
            return float(process.stdout.readline())

        try:
            with Subscriber(process.stdout.readline().strip()) as stalled:
                while not stalled.receive(0.05):
                    before_mb = publish(100)
                full_mb, later_mb = publish(40_000), publish(100_000)  # 55 MB more, if it were kept
                assert full_mb - before_mb < 20 and later_mb - full_mb < 3
                while stalled.receive(0.5):
                    pass
                publish(100)
                assert stalled.receive(5).seq > 140_000
                assert stalled.missed["nav"] > 100_000
        finally:
            process.kill()


def test_a_late_subscriber_gets_the_next_status_of_a_real_node(tmp_path):
    config = tmp_path / "rig.toml"
    config.write_text('[gnss]\nsource = "unplugged"\nbaud = 9600\n')
    endpoint = f"ipc://{tmp_path}/s"
    with running_node(config, "--set", f"output.endpoint={endpoint}") as early:
        last = early.wait_for("status", lambda status: status["seq"] >= 1)
        with Subscriber(endpoint, ["status"]) as late:
            status = late.receive(10)
    assert last["seq"] < status.seq <= last["seq"] + 2
    assert (status.operation.hal_m, status.operation.val_m) == (40, 35)
    assert not status.ports["gnss"]["connected"]


def test_nav_is_typed_and_has_the_columns_in_order():
    assert Nav.__struct_fields__ == ("schema", "seq", *COLUMNS)
    with Publisher(ANY_PORT) as publisher, Subscriber(publisher.endpoint, ["nav"]) as subscriber:
        publisher.write(Status({}))
        nav = heard(publisher, subscriber)
    assert (nav.hpl_m, nav.vpl_m, nav.mode, nav.satellites) == (12.5, None, "aligning", 11)


def test_the_subscriber_and_the_monitor_load_no_numerical_library():
    code = "import sys, hil.monitor.loop, hil.keys; print({'numba', 'numpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize("endpoint", ["5556", "tcp://127.0.0.1", "tcp://127.0.0.1:99999"])
def test_a_bad_endpoint_is_named(endpoint):
    with pytest.raises(InputError, match="is no endpoint"):
        Subscriber(endpoint)


def test_a_newer_schema_is_refused_by_name():
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.rcvtimeo, socket.linger = 5000, 0
        socket.bind(ANY_PORT)
        with Subscriber(socket.last_endpoint.decode(), ["nav"]) as subscriber:
            socket.recv()
            socket.send_multipart([b"nav", b'{"schema": 2, "seq": 0}'])
            with pytest.raises(InputError, match="schema 2"):
                subscriber.receive(5)


def test_the_example_needs_ten_lines_and_pyzmq():
    path = ROOT / "examples" / "subscribe.py"
    assert len(path.read_text().splitlines()) <= 10
    assert re.findall(r"import (\w+)", path.read_text()) == ["json", "sys", "zmq"]
    with Publisher(ANY_PORT) as publisher:
        command, end_s = [sys.executable, path, publisher.endpoint], time.monotonic() + 60
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            try:
                while not select.select([process.stdout], [], [], 0.05)[0]:
                    assert time.monotonic() < end_s
                    publisher.write(Solutions(some_rows()))
                values = list(map(float, process.stdout.readline().split()))
            finally:
                process.kill()
    assert values == pytest.approx([364532.020001, 35.5, -139.25, 12.5])


def test_keys_admit_only_the_subscribers_in_the_folder(cli, tmp_path):
    assert cli("keys", tmp_path / "keys").returncode == 0
    folder = tmp_path / "keys"
    secret = (folder / "node.key_secret").read_bytes()
    assert (folder / "node.key_secret").stat().st_mode & 0o077 == 0
    assert make_keys(folder, ["client", "former"]) == ["former"]
    assert (folder / "node.key_secret").read_bytes() == secret
    (folder / "former.key").unlink()
    with Publisher(ANY_PORT, str(folder)) as publisher:
        with Subscriber(publisher.endpoint, key=folder / "client.key_secret") as subscriber:
            assert heard(publisher, subscriber).hpl_m == 12.5
        for key in (None, folder / "former.key_secret"):
            with Subscriber(publisher.endpoint, key=key) as subscriber:
                assert heard(publisher, subscriber, tries=10) is None


def test_a_wrong_key_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"node\.key_secret: no such file"):
        Publisher(ANY_PORT, str(tmp_path))
    make_keys(tmp_path, ["client"])
    (tmp_path / "cut.key").write_text('curve\n    public-key = "abc"\n')
    with pytest.raises(InputError, match=r"cut\.key: is not a CURVE"):
        Publisher(ANY_PORT, str(tmp_path))
    with Publisher(ANY_PORT) as publisher, pytest.raises(InputError, match="no secret key"):
        Subscriber(publisher.endpoint, key=tmp_path / "client.key")


def test_only_an_open_endpoint_without_keys_is_warned_of():
    for host in ("0.0.0.0", "*", "192.0.2.7", "[::]", "eth0"):
        assert "navfuse keys" in exposure_warning(f"tcp://{host}:5556", None)
        assert exposure_warning(f"tcp://{host}:5556", "keys") is None
    for host in ("127.0.0.1", "127.3.2.1", "localhost", "[::1]", "[::ffff:127.0.0.1]"):
        assert exposure_warning(f"tcp://{host}:5556", None) is None
    assert exposure_warning("ipc://navfuse", None) is None


def test_a_subscriber_that_was_refused_finds_the_next_node():
    with zmq.Context() as context, context.socket(zmq.PUB) as keyed:
        keyed.curve_publickey, keyed.curve_secretkey = zmq.curve_keypair()
        keyed.curve_server, keyed.linger = True, 0
        endpoint = f"tcp://127.0.0.1:{keyed.bind_to_random_port('tcp://127.0.0.1')}"
        with Subscriber(endpoint) as subscriber:
            assert subscriber.receive(0.3) is None
            keyed.close()
            context.term()
            with Publisher(endpoint) as node:
                event = Event(None, "back", Severity.INFO, "")
                assert any(node.write(event) or subscriber.receive(0.05) for _ in range(400))
