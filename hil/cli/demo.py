"""``navfuse demo``"""

import shutil
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from fusion.errors import InputError
from hil.cli.options import option


def demo(
    fast: Annotated[bool, typer.Option("--fast", help="As fast as the node can go.")] = False,
    out: Annotated[
        Path | None, option("DIR", "A new or empty folder, in place of a temporary one.")
    ] = None,
    tcp: Annotated[bool, typer.Option("--tcp", help="Use TCP, not pseudo-terminals.")] = False,
) -> None:
    """Fly a simulated approach with a fault through virtual ports into the real node."""
    from rich.console import Console

    from hil.demo.show import run_demo

    folder = _empty_folder(out)
    try:
        run_demo(folder, fast, tcp, Console(highlight=False))
    except (KeyboardInterrupt, SystemExit):
        if out is None:
            shutil.rmtree(folder, ignore_errors=True)
        raise


def _empty_folder(out: Path | None) -> Path:
    try:
        if out is None:
            return Path(tempfile.mkdtemp(prefix="navfuse-demo-"))
        out.mkdir(parents=True, exist_ok=True)
        if any(out.iterdir()):
            raise InputError(f"{out}: holds files already; give --out a new or empty folder")
        (out / "scenario.toml").touch()
    except OSError as error:
        place = out or "the temporary folder"
        raise InputError(f"{place}: cannot be written: {error.strerror}; check --out") from error
    return out.absolute()
