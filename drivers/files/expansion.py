"""Unix compress (.Z) and Hatanaka compression, expanded as a stream by the ``hatanaka`` extra."""

import fcntl
import os
import select
import subprocess
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib.util import find_spec
from itertools import chain
from pathlib import Path

from drivers.text import LineSplitter
from fusion.errors import InputError

FREE_BYTES = 16 << 20
MAX_RATIO = 200
"""A file may unpack to ``FREE_BYTES`` plus this many times its size. Logs reach about 10."""

_HEAD_BYTES, _PIPE_BYTES = 200, 1 << 20
_COMPRESS_MAGIC = b"\x1f\x9d"
_UNCOMPRESS = "import ncompress, sys; ncompress.decompress(sys.stdin.buffer, sys.stdout.buffer)"


def expanded(
    chunks: Iterable[bytes], name: str, errors: Counter[str], read_bytes: int
) -> Iterator[bytes]:
    """Undo whichever of the two compressions the content shows. Damage ends the stream."""
    head, stream = _peek(chunks)
    if head.startswith(_COMPRESS_MAGIC):
        _package("ncompress", name, "Unix compress (.Z)")
        command = [sys.executable, "-P", "-c", _UNCOMPRESS]
        head, stream = _peek(_piped(command, stream, read_bytes, errors, "compress_damaged"))
    if b"CRINEX VERS" in head.replace(b"\0", b""):
        program = _package("hatanaka", name, "Hatanaka compression") / "bin" / "crx2rnx"
        lines = _whole_lines(stream, errors)
        stream = _piped([str(program), "-"], lines, read_bytes, errors, "hatanaka_damaged")
    yield from stream


def limited(chunks: Iterable[bytes], name: str, stored_bytes: int) -> Iterator[bytes]:
    """Refuse a file that unpacks to more than any log of its size does."""
    left = FREE_BYTES + MAX_RATIO * stored_bytes
    for chunk in chunks:
        if (left := left - len(chunk)) < 0:
            raise InputError(
                f"{name}: unpacks to more than {FREE_BYTES >> 20} MiB plus {MAX_RATIO} times "
                "its size, which is the limit; if it is a real log, unpack it first"
            )
        yield chunk


def _peek(chunks: Iterable[bytes]) -> tuple[bytes, Iterator[bytes]]:
    stream, taken = iter(chunks), list[bytes]()
    while sum(map(len, taken)) < _HEAD_BYTES and (chunk := next(stream, None)) is not None:
        taken.append(chunk)
    return b"".join(taken)[:_HEAD_BYTES], chain(taken, stream)


def _package(package: str, name: str, compression: str) -> Path:
    spec = find_spec(package)
    if spec is None or spec.origin is None:
        raise InputError(f"{name}: {compression} needs an extra: pip install 'navfuse[hatanaka]'")
    return Path(spec.origin).parent


def _whole_lines(chunks: Iterator[bytes], errors: Counter[str]) -> Iterator[bytes]:
    """Leave out a line without its end: a difference that was cut would expand to a wrong value."""
    lines = LineSplitter(errors)
    yield from map(lines.feed, chunks)
    if lines.finish():
        errors["cut last line"] += 1


def _piped(
    command: list[str], chunks: Iterator[bytes], read_bytes: int, errors: Counter[str], cause: str
) -> Iterator[bytes]:
    """Pass bytes through a program, which works ahead by as much as its pipes hold."""
    pipe = subprocess.PIPE
    with subprocess.Popen(
        command, bufsize=0, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL
    ) as process:
        inlet, outlet = process.stdin, process.stdout
        assert inlet is not None and outlet is not None
        os.set_blocking(inlet.fileno(), False)
        with suppress(AttributeError, OSError):  # Linux alone can widen a pipe.
            fcntl.fcntl(outlet, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
            fcntl.fcntl(inlet, fcntl.F_SETPIPE_SZ, _PIPE_BYTES // 4)
        pending, chunks = b"", filter(None, chunks)
        try:
            while True:
                if not inlet.closed and not (pending := pending or next(chunks, b"")):
                    inlet.close()
                if select.select([outlet], [] if inlet.closed else [inlet], [])[1]:
                    try:
                        pending = pending[inlet.write(pending) or 0 :]
                    except BrokenPipeError:
                        inlet.close()
                elif data := outlet.read(read_bytes):
                    yield data
                else:
                    break
            if process.wait():
                errors[cause] += 1
        finally:
            process.kill()
