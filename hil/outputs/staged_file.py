"""What the sinks that write a file share."""

import errno
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Self

from fusion.errors import InputError
from hil.sinks import SinkError


class StagedFile:
    """An output at ``path``, which must be none of ``inputs``. Use it in a ``with``.

    A replay's file takes its name only when the block ends without an error. A ``live`` file grows
    in place.
    """

    def __init__(self, path: str | Path, inputs: Iterable[str], live: bool = False) -> None:
        self.path, self._live = Path(path), live
        self._failed, self._gathered = False, bytearray()
        self._partial: Path | None = None
        try:
            exists = self.path.exists()
            if exists and any(os.path.exists(name) and self.path.samefile(name) for name in inputs):
                raise InputError(f"{path}: is an input of this run; give --out another name")
            if not live and (not exists or self.path.is_file()):
                self._partial = Path(f"{self.path.resolve()}.{os.getpid()}.partial")
            self._file = (self._partial or self.path).open("wb")
        except OSError as error:
            raise self._unwritable(error) from error

    def add_text(self, text: str) -> None:
        self._gathered += text.encode(errors="replace")

    def _take(self) -> bytes:
        """Give what has gathered since the last call."""
        data, self._gathered = self._gathered, bytearray()
        return bytes(data)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, _: object, __: object) -> None:
        try:
            if kind is None or self._live:
                self.store()
            if kind is None and self._partial:
                self._partial.replace(self.path.resolve())
        except OSError as error:
            raise self._unwritable(error) from error
        finally:
            with suppress(OSError):  # only what a failed flush has already reported
                self._file.close()
            if self._partial:
                self._partial.unlink(missing_ok=True)

    def store(self) -> None:
        """Put all on the disk. Of files that belong together, store each before any is named."""
        self._flush()
        try:
            if self._partial:  # Or a power cut could leave an empty file under the name.
                os.fsync(self._file.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):
                raise self._unwritable(error) from error

    def _flush(self) -> None:
        data = self._take()
        if self._failed:
            return
        try:
            self._file.write(data)
            self._file.flush()
        except OSError as error:
            self._failed = True
            raise self._unwritable(error) from error

    def _unwritable(self, error: OSError) -> SinkError:
        return SinkError(f"{self.path}: cannot be written: {error.strerror}; check --out")


@contextmanager
def writing_into(folder: Path) -> Iterator[None]:
    """Make the folder if need be, and blame ``--out`` for an ``OSError`` in the block."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}; check --out") from error


@contextmanager
def staged_path(path: Path) -> Iterator[Path]:
    """Give a place to write at, which becomes ``path`` if the block ends without an error."""
    partial = Path(f"{path}.{os.getpid()}.partial")
    try:
        yield partial
        partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()


@contextmanager
def staged_texts(
    folder: Path, names: Iterable[str], inputs: Sequence[str]
) -> Iterator[Callable[..., None]]:
    """Open files, and give a function for their texts. None is named until all are whole."""
    with ExitStack() as stack:
        with writing_into(folder):
            files = [stack.enter_context(StagedFile(folder / name, inputs)) for name in names]

        def write(*texts: str) -> None:
            for file, text in zip(files, texts, strict=True):
                file.add_text(text)

        yield write
        for file in files:
            file.store()
