"""The ``navfuse`` command. A command imports what it runs only when called, so help is quick."""

import os
import signal
import sys
from importlib import import_module
from typing import Annotated

import typer

from fusion.errors import InputError
from hil.node.garbage import collect_seldom
from hil.plain_text import say

BAD_INPUT = 2
# In the order of the help. Each is a module here, with a function of its name or a group's ``app``.
_COMMANDS = (
    "demo init run replay monitor simulate score report inspect convert altitude campaign keys"
)
_GROUPS = "calibrate predict gbas"

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for _name in _COMMANDS.split():
    app.command()(getattr(import_module(f"hil.cli.{_name}"), _name))
for _name in _GROUPS.split():
    app.add_typer(import_module(f"hil.cli.{_name}").app, name=_name)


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
