"""The one reader of tables: CSV and its kin, as people, spreadsheets and sensors write them."""

import gzip
import os
import re
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from drivers.files import table_rows as rows
from drivers.files.table_damage import CAUSES, describe, is_cut, is_wording
from drivers.files.table_layout import Key, Layout, is_comment, split, split_data
from drivers.files.table_search import MAX_DATA_LINES, LayoutSearch
from drivers.text import LineSplitter, decode
from fusion.errors import InputError
from fusion.numerics.arrays import Bools, Floats, Ints

_BLOCK_BYTES = 1 << 16
_TAIL_BYTES = 2048
_GZIP_MAGIC = b"\x1f\x8b"
_WORKBOOK_MAGICS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_TYPOGRAPHY = (("\u2212", "-"), ("\u00a0", " "))


@dataclass(frozen=True, slots=True)
class Table:
    """Rows of a table. ``table[column]`` gives floats, NaN where a cell is empty."""

    name: str
    slots: dict[Key, int]
    """The place in ``values`` of each column that the table has."""
    values: Floats
    parts: Ints
    text: dict[Key, list[str]]
    lines: Ints
    """The line number of each row, for messages."""
    errors: Counter[str]
    """The rows skipped in the whole stream so far, by cause."""

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, column: Key) -> bool:
        return column in self.slots

    def __getitem__(self, column: Key) -> Floats:
        return self.values[:, self.slots[column]]

    def get(self, column: Key) -> Floats:
        """Give a column; all NaN if the table lacks it."""
        return self[column] if column in self else np.full(len(self), np.nan)

    def refuse(self, wrong: Bools, problem: str) -> None:
        """Raise ``InputError`` with the line of the first row that is ``wrong``."""
        if wrong.any():
            raise InputError(f"{self.name}, line {self.lines[wrong.argmax()]}: {problem}")

    def damage(self, remedy: str = "") -> str:
        """Word the rows that were skipped, if any. The usual remedy is to check the first."""
        causes = ", ".join(f"{cause}: {count}" for cause, count in (+self.errors).items())
        skipped = self.lines[:-1][np.diff(self.lines) > 1] + 1
        place = f"line {skipped[0]}" if len(skipped) else "the first and last rows"
        remedy = remedy or f"check {place}"
        return causes and f"{self.name}: has rows that cannot be read ({causes}); {remedy}"

    def scaled(self, column: Key, digits: int) -> Ints:
        """Give a column times ``10**digits``, from its own digits: a float would round a stamp.

        A cell that is empty or too large gives the lowest 64-bit integer.
        """
        out = np.empty(len(self.lines), np.int64)
        rows.scale_exactly(self.values, self.parts, self.slots[column], digits, out)
        return out


class TableReader:
    """Streams a table. Columns are given by name, in any letter case, or by number from 1.

    Parameters
    ----------
    required
        Columns that must exist; a row without a finite number in each is counted and skipped.
    optional
        Columns that may be absent, and whose cells may be empty.
    sparse
        Columns that must exist, but whose cells may be empty.
    text
        Columns to give as text. They must exist unless they are also ``optional``.
    header
        The name of every column, for a stream whose own header may never come.
    header_remedy, date_remedy
        What to tell the user when data comes without a header, or dates in place of numbers.
    """

    def __init__(
        self,
        name: str,
        required: Sequence[Key],
        optional: Sequence[Key] = (),
        *,
        sparse: Sequence[Key] = (),
        text: Sequence[Key] = (),
        header: Sequence[str] | None = None,
        header_remedy: str = "add a line of column names above the data",
        date_remedy: str = "",
    ) -> None:
        self.counters: Counter[str] = Counter()
        self.errors: Counter[str] = Counter()
        self._name, self._date_remedy = name, date_remedy
        self._kinds = (
            dict.fromkeys((*optional, *sparse), rows.NUMBER_OR_EMPTY)
            | dict.fromkeys(required, rows.NUMBER)
            | dict.fromkeys(text, rows.TEXT)
        )
        needed = dict.fromkeys((*required, *sparse, *(k for k in text if k not in optional)))
        self._search = LayoutSearch(name, list(self._kinds), list(needed), header, header_remedy)
        self._splitter = LineSplitter(self.errors)
        self._layout: Layout | None = None
        self._slots: dict[Key, int] = {}
        self._text_keys: list[Key] = []
        self._dialect = np.zeros(4, np.int64)
        self._plan = np.zeros((0, 2), np.int64)
        self._line = 1
        self._held = b""  # The line before, while the layout is unknown.
        self._tail = b""
        self._first_damage = ""

    def feed(self, data: bytes) -> list[Table]:
        """Take the next bytes and give the rows that they complete, in one block or none."""
        return self._read(self._splitter.feed(data))

    def finish(self) -> list[Table]:
        """Give the last row if it lacks only its line end."""
        last = self._splitter.finish()
        if last and self._layout and is_cut(last, self._tail, self._layout):
            self.errors["cut last line"] += 1
            last = b""
        blocks = self._read(last)
        if self._layout is None:
            layout = self._search.by_last_line()
            if layout is None:
                raise self._search.failure()
            self._adopt(layout)
            self._line -= 1
            blocks = self._read(self._held)
        if self._first_damage and not self.counters["rows"]:
            raise self._unreadable()
        return blocks

    def blocks(self, chunks: Iterable[bytes]) -> Iterator[Table]:
        """Read a whole stream."""
        for data in chunks:
            yield from self.feed(data)
        yield from self.finish()

    def empty(self) -> Table:
        """Give a block without rows."""
        return self._block(b"", *self._allocate(0))

    def _read(self, text: bytes) -> list[Table]:
        if not text.isascii():
            for fancy, plain in _TYPOGRAPHY:
                text = text.replace(fancy.encode(), plain.encode())
        if self._layout is None:
            text = self._find_layout(text)
        if not text:
            return []
        self._tail = (self._tail + text[-_TAIL_BYTES:])[-_TAIL_BYTES:]
        array = np.frombuffer(text, np.uint8)
        values, parts, lines = self._allocate(text.count(b"\n"))
        position = count = 0
        while position < len(text):
            before = count
            verdict, position, self._line, count = rows.read_rows(
                array, position, self._line, count, self._dialect, self._plan, values, parts, lines
            )
            self.counters["rows"] += count - before
            if verdict != rows.GOOD:
                end = text.index(b"\n", position)
                self._pass_over(text[position:end], verdict)
                position, self._line = end + 1, self._line + 1
        return [self._block(text, values[:count], parts[:count], lines[:count])] if count else []

    def _allocate(self, count: int) -> tuple[Floats, Ints, Ints]:
        shape = (count, len(self._kinds))
        return np.zeros(shape), np.empty((*shape, 2), np.int64), np.empty(count, np.int64)

    def _block(self, text: bytes, values: Floats, parts: Ints, lines: Ints) -> Table:
        cells = {
            key: [_text_cell(text[a:b]) for a, b in parts[:, slot].tolist()]
            for key, slot in ((key, self._slots[key]) for key in self._text_keys)
        }
        return Table(self._name, self._slots, values, parts, cells, lines, self.errors)

    def _find_layout(self, text: bytes) -> bytes:
        """Pass over lines until the layout is known, and give the lines from the first row."""
        position = 0
        while position < len(text):
            start, position = position, text.index(b"\n", position) + 1
            line = text[start : position - 1]
            if not line.strip():
                self._line += 1
                continue
            if layout := self._search.by_header(line):
                self._adopt(layout)
                self._line += 1
                return text[position:]
            layout = self._search.by_data(line)
            # Line 1 may be the end of a line that began before the port was opened.
            if layout and self._line > 1:
                self._adopt(layout)
                if not self._held_is_row(line, layout):
                    return text[start:]
                self._line -= 1
                self.counters["heading lines"] -= 1
                return self._held + text[start:]
            self._held = line + b"\n"
            self.counters["heading lines"] += 1
            self._line += 1
        return b""

    def _held_is_row(self, line: bytes, layout: Layout) -> bool:
        if not self._held or split_data(self._held[:-1]) is None:
            return False
        held, cells = (split(decode(row), layout.separator) for row in (self._held[:-1], line))
        first, second = (re.split("[.,]", row[0])[0] for row in (held, cells))
        lost_digits = self._line == 2 and len(held[0]) < len(cells[0]) and first != second
        return len(held) == len(cells) and not (lost_digits and 0 in layout.cells.values())

    def _adopt(self, layout: Layout) -> None:
        slots: dict[Key, int] = {}
        self._plan = np.zeros((layout.width, 2), np.int64)
        for key, cell in layout.cells.items():
            # A name and a number may mean one cell, and then share its slot.
            slots[key] = next((slots[k] for k in slots if layout.cells[k] == cell), len(slots))
            self._plan[cell] = self._kinds[key], slots[key]
        if self.counters["rows"] and slots != self._slots:
            raise InputError(
                f"{self._name}, line {self._line}: a new header has other columns than the first; "
                "split the table there"
            )
        self._layout, self._slots = layout, slots
        self._text_keys = [
            k for k, cell in layout.cells.items() if self._plan[cell, 0] == rows.TEXT
        ]
        self._dialect[[rows.SEPARATOR, rows.WIDTH]] = ord(layout.separator), layout.width

    def _pass_over(self, line: bytes, verdict: int) -> None:
        """Deal with a line that is no good row."""
        assert self._layout is not None
        started = self.counters["rows"] > 0
        if started and is_comment(line):
            self.counters["comments"] += 1
        elif layout := self._search.by_header(line):
            self.counters["repeated headers"] += 1
            self._adopt(layout)
        elif is_comment(line) or (is_wording(line) and self._is_heading(line, verdict, started)):
            self.counters["heading lines"] += 1
        else:
            self.errors[CAUSES[verdict]] += 1
            if started:
                return
            if self.errors.total() <= 2:  # The first is often a partial line, so prefer the second.
                cell = int(self._dialect[rows.BAD_CELL])
                cause = describe(line, self._layout, verdict, cell, self._date_remedy)
                self._first_damage = f"line {self._line} {cause}"
            if self.errors.total() >= MAX_DATA_LINES:
                raise self._unreadable()

    @staticmethod
    def _is_heading(line: bytes, verdict: int, started: bool) -> bool:
        """Among rows, a line of words is a heading only if it is as wide as they are."""
        if not started:
            return True
        return verdict == rows.BAD_NUMBER and not re.search(rb"(?i)\b(nan|inf)\b", line)

    def _unreadable(self) -> InputError:
        return InputError(f"{self._name}: no row can be read: {self._first_damage}")


@lru_cache(maxsize=256)  # A column of words repeats a few, for millions of rows.
def _text_cell(cell: bytes) -> str:
    return decode(cell).replace('""', '"')


def read_table(
    path: str | os.PathLike[str],
    required: Sequence[Key],
    optional: Sequence[Key] = (),
    *,
    sparse: Sequence[Key] = (),
    text: Sequence[Key] = (),
) -> Table:
    """Read a whole file, gzipped or not. The columns are as for ``TableReader``."""
    reader = TableReader(str(path), required, optional, sparse=sparse, text=text)
    blocks = [*reader.blocks(file_chunks(path)), reader.empty()]
    values = np.concatenate([block.values for block in blocks])
    parts = np.concatenate([block.parts for block in blocks])
    cells = {key: [cell for block in blocks for cell in block.text[key]] for key in blocks[0].text}
    lines = np.concatenate([block.lines for block in blocks])
    return Table(str(path), blocks[0].slots, values, parts, cells, lines, reader.errors)


def file_chunks(path: str | os.PathLike[str]) -> Iterator[bytes]:
    """Stream a file's bytes, unzipped if it is gzip."""
    try:
        with open(path, "rb") as file:
            head = file.peek(4)
            if head.startswith(_WORKBOOK_MAGICS):
                raise InputError(f"{path}: is a workbook or zip archive; save the table as CSV")
            stream = gzip.GzipFile(fileobj=file) if head.startswith(_GZIP_MAGIC) else file
            while data := stream.read(_BLOCK_BYTES):
                yield data
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the gzip data is damaged or cut short ({error})") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def warm_up() -> None:
    """Compile the kernels."""
    for block in TableReader("warm-up", ["t"]).feed(b"t\n1.5\n"):
        block.scaled("t", 9)
