"""``navfuse gbas ground``"""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from fusion.errors import InputError
from hil.cli.options import Overrides, above_zero, argument, option
from hil.cli.progress import progress
from hil.plain_text import remark, say, warn


def ground(
    config: Annotated[Path, argument("CONFIG", "The station's TOML file.")],
    out: Annotated[Path | None, option("FILE.gbas", "Write the messages here.")] = None,
    publish: Annotated[
        bool, typer.Option("--publish", help="Send over ZeroMQ from files too, in real time.")
    ] = False,
    speed: Annotated[float | None, above_zero("X", "Read files at X times real time.")] = None,
    duration: Annotated[
        float | None, above_zero("SECONDS", "On ports, stop after this long.")
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Run a ground station on 1 to 4 reference receivers, from files or ports."""
    from fusion.augmentation.gbas.ground import warm_up
    from fusion.solution import Event
    from hil.gbas.ground_config import load_ground
    from hil.gbas.ground_outputs import RecordFile, RecordPublisher
    from hil.gbas.ground_run import GroundRun
    from hil.inputs.channel import warm_up_drivers
    from hil.node.port_loop import stop_on_signal
    from hil.node.startup import compiling_notice
    from hil.outputs.publisher import exposure_warning
    from hil.outputs.terminal import Terminal

    site = load_ground(config, overrides or ())
    if site.is_live and speed:
        raise InputError(f"{config}: names ports, and --speed is for files")
    if not site.is_live and duration:
        raise InputError(f"{config}: names files, and --duration is for ports")
    if not (site.is_live or out or publish):
        raise InputError(f"{config}: names files; give --out FILE.gbas, --publish or both")
    with ExitStack() as stack:
        outlets: list[Callable[[list[bytes]], None]] = []
        listeners: list[Callable[[Event], None]] = [stack.enter_context(Terminal(True)).write]
        endpoint = None
        if site.is_live or publish:
            publisher = stack.enter_context(RecordPublisher(site.settings.output.endpoint))
            endpoint = publisher.endpoint.replace("tcp://", "zmq://")
            outlets.append(publisher.send)
            listeners.append(publisher.write)
            if exposure_warning(publisher.endpoint, None):
                warn(f"nothing proves to an aircraft that {endpoint} is this station")
        if out:
            outlets.append(stack.enter_context(RecordFile(out, site.inputs, site.is_live)).send)
        with compiling_notice():
            warm_up()
            for rig in site.rigs if site.is_live else ():
                warm_up_drivers(rig)

        def tell(event: Event) -> None:
            for listener in listeners:
                listener(event)

        def ready() -> None:
            if endpoint:
                say(f"ready: publishing on {endpoint}", flush=True)

        run = GroundRun(site, outlets, tell)
        if site.is_live:
            run.on_ports(stop_on_signal(), ready, remark, duration)
        else:
            ready()
            with progress(lambda: run.fraction_read) as tick:
                run.on_files(speed or (1.0 if publish else None), tick)
    say(run.summary())
    if out:
        say(f"Wrote {out}")
