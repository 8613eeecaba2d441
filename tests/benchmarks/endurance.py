"""The memory of the node and its writer over ten simulated hours, run flat out with recording on.

To end in minutes, the IMU has 20 Hz, GNSS 0.5 Hz and the barometer 2 Hz, read twice a second.
One node takes ten flights of an hour back to back, since a scenario cannot be as long.
"""

import pickle
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

HOURS = 10
RATES = ("imu.rate_hz=20", "gnss.rate_hz=0.5", "baro.rate_hz=2")
READ_NS = 500_000_000


def prepare(folder):
    from hil.simulator import files
    from tests.hil.recording.flights import cruise, rig_for

    held, due_ns = defaultdict(bytes), 0
    with (folder / "reads").open("wb") as file:
        for hour in range(HOURS):
            flight = cruise(folder, 3599, *RATES, f"start.time=2025-06-12T{hour:02}:00:00")
            for t_ns, port, data in files.bursts(flight):
                held[port] += data
                if (t_ns := t_ns - flight.start_ns + hour * 3600 * 10**9) >= due_ns:
                    due_ns = (t_ns // READ_NS + 1) * READ_NS
                    pickle.dump((due_ns, dict(held)), file)
                    held.clear()
    rig_for(flight, folder)


def fly(folder):
    """Print each hour's peak of the two processes in MB, then the rows and the bytes lost."""
    import gc
    import os

    from hil.config import load_rig
    from hil.node.live import LiveNode
    from hil.node.startup import compile_kernels
    from hil.outputs.publisher import Publisher
    from hil.outputs.terminal import Terminal
    from hil.recording.recorder import Recorder
    from tests.hil.recording.processes import resident_mb, writer_of

    rig = load_rig(folder / "rig.toml", ["output.log_dir=logs"])
    compile_kernels(rig, live=True)
    peaks_mb = [0.0] * HOURS
    with Publisher("tcp://127.0.0.1:*") as publisher, Recorder(rig, 0) as recorder:
        live = LiveNode(rig, [publisher, Terminal(show_errors=True)], recorder)
        pids = os.getpid(), writer_of(os.getpid())
        gc.freeze()
        with (folder / "reads").open("rb") as file:
            while file.peek(1):
                now_ns, reads = pickle.load(file)
                for port, data in reads.items():
                    live.receive(port, data, now_ns)
                live.tend(now_ns)
                if recorder.status()["backlog_bytes"]:
                    time.sleep(0.01)  # Only this clock can outrun the disk.
                if now_ns % 60e9 == 0 and (hour := int(now_ns // 3600e9)) < HOURS:
                    peaks_mb[hour] = max(peaks_mb[hour], sum(map(resident_mb, pids)))
        status = live.finish(now_ns)
    print(*peaks_mb, status["rows"], status["recording"]["lost_bytes"])


def run():
    from tests.benchmarks import Row

    with tempfile.TemporaryDirectory() as name:
        prepare(Path(name))
        # In a process of its own, which never held the simulated flight.
        done = subprocess.run([sys.executable, "-m", __name__, name], capture_output=True)
    assert done.returncode == 0, done.stderr.decode()[-2000:]
    *peaks_mb, rows, lost_bytes = map(float, done.stdout.split())
    early, late = max(peaks_mb[:2]), max(peaks_mb[2:])
    peer = f"{early:.0f} MB (first two hours)"
    yield Row(f"Peak memory up to hour {HOURS}", f"{late:.0f} MB", peer, f"{late / early:.2f} x")
    yield Row("Peak of each hour, MB", " ".join(f"{mb:.0f}" for mb in peaks_mb), None, None)
    yield Row("Rows", rows, f"{20 * 3599 * HOURS} (samples)", None)
    yield Row("Bytes not recorded", lost_bytes, None, None)


if __name__ == "__main__":
    fly(Path(sys.argv[1]))
