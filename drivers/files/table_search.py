"""The search for where a table's rows start and how they are laid out."""

from collections.abc import Sequence

from drivers.files import table_layout
from drivers.files.table_layout import Key, Layout, plain_name
from fusion.errors import InputError

MAX_DATA_LINES = 100
"""So many lines of numbers without a header, or without a readable row, stop the reading."""
MAX_OTHER_LINES = 10_000


class LayoutSearch:
    """Looks at lines until a header, or for a table without one two like rows, gives a layout."""

    def __init__(
        self,
        name: str,
        keys: Sequence[Key],
        needed: Sequence[Key],
        header: Sequence[str] | None,
        remedy: str,
    ) -> None:
        self._name, self._keys, self._needed = name, keys, needed
        self._header, self._remedy = header, remedy
        self._needs_header = header is None and any(isinstance(key, str) for key in needed)
        self._data_lines = self._other_lines = 0
        self._names: list[str] = []  # The line most like a header so far.
        self._previous: tuple[str, list[str]] | None = None
        if header is not None:
            self._require(header, "the header list")

    def by_header(self, line: bytes) -> Layout | None:
        """Give the layout if ``line`` is a header with every needed column."""
        try:
            return table_layout.match_header(line, self._keys, self._needed)
        except ValueError as error:
            raise InputError(f"{self._name}: {error}") from None

    def by_data(self, line: bytes) -> Layout | None:
        """Give the layout of a headerless table, if this line and the one before agree on it."""
        previous, cut = self._previous, table_layout.split_data(line)
        self._previous = cut
        if cut is None:
            self._note_names(table_layout.split_names(line))
        else:
            self._data_lines += 1
            if not self._needs_header:
                alike = previous is not None and (previous[0], len(previous[1])) == (
                    cut[0],
                    len(cut[1]),
                )
                if (alike or self._header) and (layout := self._without_header(*cut)):
                    return layout
        if self._data_lines >= MAX_DATA_LINES or self._other_lines >= MAX_OTHER_LINES:
            raise self.failure()
        return None

    def by_last_line(self) -> Layout | None:
        """Give the layout of a headerless table that ended after one row."""
        if self._needs_header or self._previous is None:
            return None
        return self._without_header(*self._previous)

    def failure(self) -> InputError:
        """Say why no layout was found."""
        width = len(self._previous[1]) if self._previous else 0
        if not self._data_lines and not self._other_lines:
            return InputError(f"{self._name}: is empty")
        if not self._needs_header and width:
            wanted = len(self._header) if self._header else max(map(int, self._needed))
            source = "the header list names" if self._header else "a column is numbered"
            return InputError(f"{self._name}: its lines have {width} cells, but {source} {wanted}")
        if self._matches(self._names) or (self._names and width in (0, len(self._names))):
            return self._missing(self._names, "its header")
        return InputError(
            f"{self._name}: {self._data_lines} lines of data came, but no header with "
            f"{_listed(self._needed)}; {self._remedy}"
        )

    def _without_header(self, separator: str, cells: list[str]) -> Layout | None:
        width = len(self._header or cells)
        if self._header is None and not cells[-1] and width not in self._keys:
            width -= 1  # Every line ends in a separator.
        found = table_layout.locate(self._header or [""] * width, self._keys)
        if len(cells) < width or any(cells[width:]) or not found.keys() >= set(self._needed):
            return None
        return Layout(separator, width, found)

    def _note_names(self, names: list[str]) -> None:
        self._other_lines += 1
        merit, best = ((self._matches(row), len(row)) for row in (names, self._names))
        if merit > best:
            self._names = names

    def _matches(self, names: list[str]) -> int:
        wanted = {plain_name(key) for key in self._keys if isinstance(key, str)}
        return len(wanted.intersection(map(plain_name, names)))

    def _require(self, names: Sequence[str], where: str) -> None:
        try:
            found = table_layout.locate(names, self._keys)
        except ValueError as error:
            raise InputError(f"{self._name}: in {where}, {error}") from None
        if not found.keys() >= set(self._needed):
            raise self._missing(names, where)

    def _missing(self, names: Sequence[str], where: str) -> InputError:
        plain = set(map(plain_name, names))
        missing = [
            key
            for key in self._needed
            if (key > len(names) if isinstance(key, int) else plain_name(key) not in plain)
        ]
        if any(not name.isprintable() for name in names):
            return InputError(f"{self._name}: is not a text table")
        return InputError(
            f"{self._name}: no column {_listed(missing or self._needed)}; "
            f"{where} has {_listed(names)[:600]}"
        )


def _listed(keys: Sequence[Key]) -> str:
    return ", ".join(map(repr, keys))
