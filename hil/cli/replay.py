"""``navfuse replay``"""

import math
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from hil.cli.options import Out, Overrides, above_zero, argument, option
from hil.plain_text import say, warn


def replay(
    config: Annotated[Path, argument("CONFIG|LOG.mcap", "A rig of files, or a recording.")],
    out: Out = None,
    speed: Annotated[float | None, above_zero("X", "X times real time, not flat out.")] = None,
    publish: Annotated[bool, typer.Option("--publish", help="Publish over ZeroMQ too.")] = False,
    faults: Annotated[Path | None, option("FILE", "Inject the faults of this TOML file.")] = None,
    start: Annotated[
        float, option("SECONDS", "Give output from here in a recording.", min=0)
    ] = 0.0,
    end: Annotated[float | None, above_zero("SECONDS", "Stop here in a recording.")] = None,
    overrides: Overrides = None,
    smooth: Annotated[
        bool, typer.Option("--smooth", help="Smooth backwards too: a reference, without levels.")
    ] = False,
) -> None:
    """Run the node on files, or again on a recording."""
    from fusion.errors import InputError
    from hil import replay as replaying
    from hil.cli.progress import progress
    from hil.config import load_rig
    from hil.node.playback import play
    from hil.node.startup import compile_kernels, compiling_notice
    from hil.outputs.csv_file import CsvFile
    from hil.outputs.details_file import DetailsFile
    from hil.outputs.smoothed import Smoothed
    from hil.outputs.streams import open_streams
    from hil.outputs.terminal import Terminal
    from hil.recording.layout import WARM_START
    from hil.recording.reader import Recording, is_recording
    from hil.recording.setup import restore
    from hil.simulator.faults import load_faults
    from hil.sinks import Sink

    if not start < (end_s := end or math.inf):
        raise InputError("--start must come before --end")
    if smooth and (publish or not out):
        raise InputError("--smooth gives its rows at the end: it needs --out, and no --publish")
    recording = Recording(config) if is_recording(config) else None
    injected = load_faults(faults) if faults else ()
    with ExitStack() as stack:
        if recording:
            held, folder = recording.attachments(), stack.enter_context(TemporaryDirectory())
            rig, unknown = restore(config, held, overrides or (), Path(folder))
            for key in unknown:
                problem = f"{key}, from navfuse {recording.version}, is not known and is ignored"
                warn(f"{config}: {problem}")
        elif start or end:
            raise InputError(f"{config}: is no recording, and --start and --end need one")
        else:
            rig = load_rig(config, overrides or ())
            replaying.require_files(rig)
        inputs = [*rig.inputs, *rig.key_files, *map(str, recording.paths if recording else ())]
        inputs += [str(faults)] if faults else []
        sinks: list[Sink] = []
        smoothed = None
        if out:
            csv = stack.enter_context(CsvFile(out, inputs))
            smoothed = Smoothed(out, stack) if smooth else None
            sinks.append(smoothed or csv)
            sinks.append(stack.enter_context(DetailsFile(out, inputs)))
        if publish:
            sinks += open_streams(rig.settings.output, stack)[1]
        if speed or publish:
            compile_kernels(rig, live=False)
        else:
            stack.enter_context(compiling_notice(rig.settings))  # only what this log reaches
        terminal = stack.enter_context(Terminal(show_errors=False))
        if recording:
            status = play(
                recording,
                rig,
                [*sinks, terminal],
                warm_start=held.get(WARM_START),
                speed=speed,
                start_s=start,
                end_s=end_s,
                faults=injected,
            )
        else:
            status = replaying.replay(rig, [*sinks, terminal], speed, injected)
        if smoothed:
            with progress(lambda: smoothed.written / smoothed.rows, "smoothed") as tick:
                smoothed.finish(csv, tick)
        if out:
            csv.store()  # before the details take their name
    say(terminal.summary(status))
    if smooth:
        say(f"That was the forward pass. {out} holds the smoothed rows, which have no levels.")
    if not (out or publish):
        say("Nothing was saved: add --out FILE.csv or --publish.")
