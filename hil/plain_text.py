"""Keeps text from files, ports and file names from steering a terminal or a spreadsheet."""

import csv
import io
import re
import sys
from collections.abc import Iterable
from typing import TextIO

# Control codes but tab and newline, overrides of the writing direction, and undecodable bytes.
_STEERING = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_FORMULA = re.compile(r"\s*[=@]|\s*[-+](?![-+\d.,eE\s]*\Z|(?i:inf|infinity|nan)\Z)")


def harmless(text: str) -> str:
    return _STEERING.sub("?", text)


def say(*texts: object, sep: str = " ", file: TextIO | None = None, flush: bool = False) -> None:
    """``print``, with ``?`` for whatever a terminal would obey."""
    print(harmless(sep.join(map(str, texts))), file=file, flush=flush)


def remark(text: str) -> None:
    say(text, file=sys.stderr, flush=True)


def warn(text: str) -> None:
    remark(f"warning: {text}")


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """Give a table in which an apostrophe leads each cell that a spreadsheet would run."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: object) -> object:
    if not isinstance(value, str):
        return value
    return "'" * bool(_FORMULA.match(value)) + harmless(value)
