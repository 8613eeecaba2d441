"""The live node with recording on: latency beside a bare relay, CPU, losses and memory.

The load is a 400 Hz IMU, 10 Hz GNSS with about 30 satellites, and a 50 Hz barometer.
The second run adds what else can run at once: RTK from a base, weather, an airframe and NMEA.
"""

import json
import os
import select
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np
import zmq

from fusion.gnss import nominal
from hil.simulator.flight import simulate
from hil.simulator.serve import Bench, arrivals
from tests.benchmarks import Row
from tests.hil.outputs.test_nmea_output import free_port
from tests.hil.recording.processes import cpu_s, resident_mb, writer_of
from tests.hil.rigs import NAVFUSE, sets
from tests.hil.simulator.scenarios import AIRBORNE, leg, written

RATES = ("imu.rate_hz=400", "gnss.rate_hz=10", "baro.rate_hz=50")
MORE_IN_FLIGHT = """
[[stations]]
north_m = 5000.0
rate_hz = 1.0
[corrections]
method = "rtk"
[baro]
synthetic_weather = true
"""
RELAY = """
import os, select, sys, zmq
ports = [os.open(path, os.O_RDONLY | os.O_NOCTTY) for path in sys.argv[1:]]
socket = zmq.Context().socket(zmq.PUB)
socket.bind("tcp://127.0.0.1:*")
print(socket.last_endpoint.decode(), flush=True)
while True:
    for port in select.select(ports, [], [])[0]:
        data = os.read(port, 65536)
        for line in data.splitlines() if port == ports[1] else ():
            if line[:1].isdigit():
                socket.send_multipart([b"nav", b'{"gps_tow_s": %s}' % line.split(b",")[1]])
"""


def crowded_sky():
    """Give constellations with every number taken: far north, 30 satellites are in view."""
    skies = {}
    for name, count in (("gps27", 32), ("galileo24", 36)):
        known = nominal._CONSTELLATIONS[name]
        spares = [
            slot._replace(latitude_argument_deg=slot.latitude_argument_deg + 20)
            for slot in known.slots[::2]
        ]
        skies[name] = known._replace(slots=(*known.slots, *spares)[:count])
    return patch.dict(nominal._CONSTELLATIONS, skies)


def crowded_turn(folder, more=""):
    """The turn aligns the IMU within seconds, and so starts the bank of filters."""
    text = leg("turn", turn_deg=180) + more
    with crowded_sky():
        return simulate(written(folder, text, *AIRBORNE, *RATES, "start.lat_deg=78"))


@contextmanager
def subscribed(command):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen(list(map(str, command)), **pipes) as process, zmq.Context() as context:
        try:
            with context.socket(zmq.SUB) as socket:
                socket.subscribe(b"nav")
                socket.connect(process.stdout.readline().split()[-1])
                time.sleep(0.5)
                yield process.pid, socket
        finally:
            process.terminate()
            process.communicate()


def latencies_ms(bench, schedule, socket):
    """Play in real time. Give each IMU sample's delay from the first row on; NaN if it is lost.

    Also give the share of rows that are fused.
    """
    sent_s, heard = {}, []

    def listen(until_s):
        while True:
            while socket.events & zmq.POLLIN:
                heard.append((socket.recv_multipart()[1], time.perf_counter()))
            if (left_s := until_s - time.perf_counter()) <= 0:
                return
            select.select([socket.fd], [], [], left_s)

    origin_s = time.perf_counter()
    for arrival in schedule:
        listen(origin_s + arrival.t_s)
        if arrival.port == "imu":
            sent_s[float(arrival.data.splitlines()[-1].split(b",")[1])] = time.perf_counter()
        rest = bench.deliver(arrival)
        while rest:
            rest = rest[bench.ports[arrival.port].send(rest) :]
    listen(time.perf_counter() + 0.5)
    stamps_s, delays_ms = np.array(list(sent_s)), np.full(len(sent_s), np.nan)
    rows_s = np.array([json.loads(text)["gps_tow_s"] for text, _ in heard])
    places = np.rint(np.interp(rows_s, stamps_s, np.arange(len(stamps_s)))).astype(int)
    is_sample = np.abs(stamps_s[places] - rows_s) < 2e-6
    delays = 1e3 * (np.array([t_s for _, t_s in heard]) - np.array(list(sent_s.values()))[places])
    delays_ms[places[is_sample]] = delays[is_sample]
    fused = np.mean([json.loads(text).get("mode") == "fused" for text, _ in heard])
    return delays_ms[places[is_sample][0] :], fused


def speed_rows(folder, in_flight="", in_rig=()):
    flight = crowded_turn(folder, in_flight)
    schedule = list(arrivals(flight))
    duration_s = schedule[-1].t_s
    with Bench(flight, folder / "bench") as bench:
        options = sets("output.endpoint=tcp://127.0.0.1:*", "output.log_dir=logs", *in_rig)
        with subscribed([*NAVFUSE, "run", bench.rig_path, *options]) as (pid, socket):
            pids = pid, writer_of(pid)
            before_s = sum(map(cpu_s, pids))
            ours, fused = latencies_ms(bench, schedule, socket)
            share = (sum(map(cpu_s, pids)) - before_s) / duration_s
            memory_mb = sum(map(resident_mb, pids))
        addresses = [port.address for port in bench.ports.values()]
        with subscribed([sys.executable, "-c", RELAY, *addresses]) as (pid, socket):
            before_s = cpu_s(pid)
            bare, _ = latencies_ms(bench, schedule, socket)
            bare_share = (cpu_s(pid) - before_s) / duration_s
    for name, percent, target in (("median", 50, 1), ("99th percentile", 99, 5)):
        one, other = np.nanpercentile(ours, percent), np.nanpercentile(bare, percent)
        title = f"Latency, {name} (target {target} ms)"
        yield Row(title, f"{one:.2f} ms", f"{other:.2f} ms (bare relay)", f"{one / other:.1f} x")
    peer = f"{bare_share:.0%} (bare relay)"
    yield Row("Share of a core, with the writer (target 50%)", f"{share:.0%}", peer, None)
    lost = [f"{np.isnan(each).sum()} of {len(each)}" for each in (ours, bare)]
    yield Row("Samples lost", lost[0], f"{lost[1]} (bare relay)", None)
    yield Row("Memory, with the writer (target 400 MB)", f"{memory_mb:.0f} MB", None, None)
    yield Row("Rows with the bank of filters running", f"{fused:.0%}", None, None)
    epoch = next(flight.gnss.epochs())
    yield Row("Satellites tracked", len(set(epoch.observations["sat"])), None, None)
    yield Row(f"Load average, on {os.cpu_count()} cores", os.getloadavg()[0], None, None)


def run():
    with tempfile.TemporaryDirectory() as name:
        yield from speed_rows(Path(name))
    with tempfile.TemporaryDirectory() as name:
        in_rig = "airframe.mask_deg=5", f"output.nmea=tcp://127.0.0.1:{free_port()}"
        for title, *figures in speed_rows(Path(name), MORE_IN_FLIGHT, in_rig):
            yield Row(f"With everything: {title}", *figures)
