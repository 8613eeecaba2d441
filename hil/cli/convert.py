"""``navfuse convert``"""

from pathlib import Path
from typing import Annotated

from hil.cli.options import FormatName, argument, option
from hil.plain_text import say, warn

_RECORDS = {".obs": "epochs", ".nav": "ephemerides", ".csv": "samples"}


def convert(
    source: Annotated[str, argument("FILE", "A log, table, recording or rig of files.")],
    out: Annotated[Path, option("DIR", "Write the files here.")],
    format_name: FormatName = "auto",
) -> None:
    """Write a log's ranges and ephemerides as RINEX 3.04, and its sensors as CSV."""
    from drivers.ntrip import without_password
    from fusion.errors import InputError
    from hil.cli.progress import progress
    from hil.inspection import conversion
    from hil.inspection.subject import Subject, is_port
    from hil.inspection.wording import counts

    if is_port(source):
        remedy = "record it with `navfuse run`, and convert that"
        raise InputError(f"{without_password(source)}: is a port; {remedy}")
    subject = Subject(source, format_name)
    with progress(lambda: subject.fraction_read) as tick:
        written = conversion.convert(subject, out, tick)
    for path, count in written.items():
        is_untimed = path.name.endswith(conversion.UNTIMED)
        note = " without GPS time, which replay cannot place" if is_untimed else ""
        say(f"{path}: {count:,} {_RECORDS[path.suffix]}{note}")
    for channel in subject.channels.values():
        status = channel.status()
        unknown = {name: n for name, n in status["counters"].items() if "unknown" in name}
        if skipped := status["errors"] | unknown:
            warn(f"{channel.address}: skipped: {counts(skipped)}")
    for flaw in subject.flaws:
        warn(flaw)
