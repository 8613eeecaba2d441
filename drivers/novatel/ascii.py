"""Turns an ASCII log into its binary form, so that one decoder serves both."""

import functools
import struct
from collections.abc import Callable
from typing import Any

from drivers.novatel import frames
from drivers.novatel.frames import Frame
from drivers.novatel.logs import LAYOUTS, PACKED_RANGES, Layout, Log

_TIME_NOT_SET = ("UNKNOWN", "APPROXIMATE", "COARSEADJUSTING")
_STYLES: dict[str, Callable[[str], int]] = {
    "hex": lambda cell: int(cell, 16),
    "bool": ("FALSE", "TRUE").index,
    "word": lambda _: 0,
}


def parse(line: bytes) -> Frame | None:
    """Give the log of a line whose CRC is right, or None if it is not one that is decoded.

    Raises ``ValueError``, ``OverflowError`` or ``struct.error`` if it does not fit its layout.
    """
    header, _, body = line[1 : line.rindex(b"*")].decode().partition(";")
    title, *cells = header.split(",")
    name, _, source = title.partition("_")
    log = Log.__members__.get(name[:-1]) if name.endswith("A") else None
    if log is None:
        return None
    if line.startswith(b"%"):
        status, (week, seconds) = frames.TIME_COARSE, cells
    else:
        word, week, seconds = cells[3:6]
        status = frames.TIME_UNKNOWN if word in _TIME_NOT_SET else frames.TIME_FINE_STEERING
    milliseconds = round(float(seconds) * 1000)
    if int(week) < 0 or not 0 <= milliseconds < 1 << 32:
        raise ValueError("no time")
    antenna = 1 + int(source or 0) % 2
    return Frame(log, frames.header_ns(int(week), milliseconds), status, antenna, _body(log, body))


def _body(log: Log, text: str) -> bytes:
    cells = text.split(",")
    if log in PACKED_RANGES:
        body = struct.pack("<I", int(cells[0])) + bytes.fromhex("".join(cells[1:]))
    else:
        layout = LAYOUTS[log]
        first = len(layout.names)
        body = _pack(layout, cells[:first])
        if layout.row is not None:
            step = len(layout.row.names)
            starts = range(first, len(cells), step)
            body += b"".join(_pack(layout.row, cells[at : at + step]) for at in starts)
    if len(body) > frames.MAX_BODY_BYTES:
        raise ValueError("too long")
    return body


def _pack(layout: Layout, cells: list[str]) -> bytes:
    values = [read(cell) for read, cell in zip(_readers(layout), cells, strict=True)]
    return layout.struct.pack(*values)


@functools.cache
def _readers(layout: Layout) -> list[Callable[[str], Any]]:
    return [_reader(code, style) for code, style in zip(layout.codes, layout.styles, strict=True)]


def _reader(code: str, style: str) -> Callable[[str], Any]:
    if code.endswith("s"):
        return functools.partial(_hex_bytes, int(code[:-1]))
    return _STYLES.get(style) or (float if code in "fd" else int)


def _hex_bytes(size: int, cell: str) -> bytes:
    if len(cell) < 2 * size:
        raise ValueError("too few digits")
    return bytes.fromhex(cell)
