"""The ``navfuse`` command. A command imports what it runs only when called, so help is quick."""

import os
import signal
import sys
from typing import Annotated

import typer

from fusion.errors import InputError
from hil.cli import (
    altitude,
    calibrate,
    campaign,
    convert,
    demo,
    gbas,
    init,
    inspect,
    keys,
    monitor,
    predict,
    replay,
    report,
    run,
    score,
    simulate,
)
from hil.node.garbage import collect_seldom
from hil.plain_text import say

BAD_INPUT = 2

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
app.command()(demo.demo)
app.command()(init.init)
app.command()(run.run)
app.command()(replay.replay)
app.command()(monitor.monitor)
app.command()(simulate.simulate)
app.command()(score.score)
app.command()(report.report)
app.command()(inspect.inspect)
app.command()(convert.convert)
app.command()(altitude.altitude)
app.add_typer(calibrate.app, name="calibrate")
app.add_typer(predict.app, name="predict")
app.add_typer(gbas.app, name="gbas")
app.command()(campaign.campaign)
app.command()(keys.keys)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"navfuse {version('navfuse')}")
        raise typer.Exit


@app.callback()
def _navfuse(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Fuse raw GNSS, IMU and barometer data into a position with protection levels."""


def main() -> None:
    # The matrices are small: BLAS threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    collect_seldom()
    # Unwind on SIGTERM as on Ctrl-C, so that no half-written file stays.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        app(prog_name="navfuse")
    except InputError as error:
        from drivers.ntrip import without_password

        say(f"error: {without_password(str(error))}", file=sys.stderr)
        sys.exit(BAD_INPUT)
