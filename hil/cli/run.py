"""``navfuse run``"""

import time
from contextlib import ExitStack
from functools import partial

from hil.cli.options import Config, Duration, Out, Overrides
from hil.plain_text import say


def run(
    config: Config, out: Out = None, duration: Duration = None, overrides: Overrides = None
) -> None:
    """Run the live node on serial and TCP ports, publishing over ZeroMQ and recording."""
    from hil.config import load_rig
    from hil.node import live
    from hil.node.port_loop import stop_on_signal
    from hil.node.startup import compile_kernels
    from hil.outputs.csv_file import CsvFile
    from hil.outputs.details_file import DetailsFile
    from hil.outputs.streams import open_streams
    from hil.outputs.terminal import Terminal
    from hil.recording import ephemeris_cache
    from hil.recording.recorder import Recorder

    rig = load_rig(config, overrides or ())
    live.require_ports(rig)
    with ExitStack() as stack:
        endpoint, sinks = open_streams(rig.settings.output, stack)
        compile_kernels(rig, live=True)
        if out:
            inputs = [*rig.inputs, *rig.key_files]
            sinks.append(stack.enter_context(CsvFile(out, inputs, live=True)))
            sinks.append(stack.enter_context(DetailsFile(out, inputs, live=True)))
        terminal = stack.enter_context(Terminal(show_errors=True))
        stop = stop_on_signal()
        recorder, cache = None, ephemeris_cache.read_cache(rig)
        if rig.settings.output.record:
            recorder = stack.enter_context(Recorder(rig, time.monotonic_ns(), cache))
        node = live.LiveNode(rig, [*sinks, terminal], recorder, cache)
        ready = partial(say, f"ready: publishing on {endpoint}", flush=True)
        status = live.run(rig, node, stop, duration_s=duration, on_ready=ready)
    say(terminal.summary(status))
    if recorder:
        say(f"  recording: {recorder.path}{'' if recorder.is_whole else ' (INCOMPLETE)'}")
