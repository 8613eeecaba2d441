"""``navfuse inspect``"""

import json
from typing import Annotated

import typer

from hil.cli.options import FormatName, above_zero, argument, option


def inspect(
    source: Annotated[
        str,
        argument(
            "FILE|PORT", "A log, table, recording or rig of files; a device, or tcp://host:port."
        ),
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    format_name: FormatName = "auto",
    baud: Annotated[int, option("RATE", "Of a serial device.", min=50, max=100_000_000)] = 115_200,
    seconds: Annotated[float, above_zero("S", "How long to listen to a port.")] = 5.0,
) -> None:
    """Say what a file or port holds, and what is missing for fusion."""
    from hil.cli.progress import progress
    from hil.inspection import inspection
    from hil.inspection.subject import Subject
    from hil.inspection.wording import as_text

    subject = Subject(source, format_name, baud, seconds)
    with progress(lambda: subject.fraction_read) as tick:
        report = inspection.inspect(subject, tick)
    print(json.dumps(report, indent=2) if as_json else as_text(report))
