"""Simulated flights through the live node and its recorder, on a simulated clock."""

from pathlib import Path
from tempfile import TemporaryDirectory

import msgspec

from fusion.earth.time import to_ns
from hil.config import load_rig
from hil.node.live import LiveNode
from hil.node.playback import play
from hil.outputs.messages import messages, plain
from hil.recording import ephemeris_cache
from hil.recording.layout import WARM_START
from hil.recording.reader import Recording
from hil.recording.recorder import Recorder
from hil.recording.setup import restore
from hil.simulator import files
from hil.simulator.flight import simulate
from hil.simulator.serve import BAUD, arrivals
from hil.sinks import Collector
from tests.hil.simulator.scenarios import AIRBORNE, leg, written

BOOT_NS = to_ns(1234.5)


def cruise(folder, duration_s, *overrides, faults="[]"):
    text = f"faults = {faults}\n" + leg("cruise", duration_s=duration_s)
    return simulate(written(folder, text, *AIRBORNE, *overrides))


def rig_for(flight, folder, *overrides):
    (folder / "rig.toml").write_text(files.rig_toml(flight, "gnss", "imu", "baro", BAUD))
    return load_rig(folder / "rig.toml", ["output.log_dir=logs", *overrides])


def record(rig, schedule, each=lambda t_s, recorder: None, **options):
    """Give the recorder, closed, and all that the node published."""
    collector, cache = Collector(), ephemeris_cache.read_cache(rig)
    with Recorder(rig, BOOT_NS, cache, **options) as recorder:
        live, now_ns = LiveNode(rig, [collector], recorder, cache), BOOT_NS
        for t_s, port, data in schedule:
            now_ns = BOOT_NS + to_ns(t_s)
            live.receive(port, data, now_ns)
            live.tend(now_ns)
            each(t_s, recorder)
        live.finish(now_ns)
    return recorder, collector


def fly(flight, folder, *overrides):
    return record(rig_for(flight, folder, *overrides), arrivals(flight))


def replayed(path, *overrides, **options):
    recording, collector = Recording(Path(path)), Collector()
    held = recording.attachments()
    with TemporaryDirectory() as folder:
        rig, _ = restore(Path(path), held, overrides, Path(folder))
        play(recording, rig, [collector], warm_start=held.get(WARM_START), **options)
    return collector


def bodies(outputs):
    """Give messages as a subscriber reads them. JSON keeps every bit of a float."""
    return [
        msgspec.json.decode(msgspec.json.encode(body, enc_hook=plain))
        for output in outputs
        for _, body in messages(output)
    ]


def unnumbered(received):
    return [{k: v for k, v in body.items() if k not in ("schema", "seq")} for body in received]


def kinds(collector):
    return [event.kind for event in collector.events]
