"""A driver for a stream that no config describes."""

from collections import Counter

from drivers.detect import HEAD_BYTES, describe_unknown, detect, format_named
from drivers.driver import Driver
from drivers.files.sensor_columns import COLUMNS
from drivers.files.sensor_table import SensorTableDriver
from drivers.files.table_layout import match_header, split_data, split_names
from drivers.samples import OWN_COLUMNS
from drivers.text import LineSplitter
from fusion.errors import InputError
from fusion.measurements import Measurement

_HEADING_LINES = 100


class AnyDriver:
    """Takes any registered format, or else a table."""

    def __init__(self, name: str, format_name: str = "auto") -> None:
        self.counters: Counter[str] = Counter()
        self.errors: Counter[str] = Counter()
        self._title = ""
        self.columns: list[str] = []
        """Of a table whose columns are not navfuse's own."""
        self._name, self._head = name, b""
        self._driver: Driver | None = None
        if format_name != "auto":
            known = format_named(format_name)
            self._start(known.title, known.driver(name))

    def feed(self, data: bytes) -> list[Measurement]:
        if self._driver is None:
            self._head += data
            if known := detect(self._head[:HEAD_BYTES]):
                driver = self._start(known.title, known.driver(self._name))
            elif len(self._head) >= HEAD_BYTES:
                driver = self._start("a table", self._table())
            else:
                return []
            return driver.feed(self._head)
        return self._driver.feed(data)

    def finish(self) -> list[Measurement]:
        if self._driver is None:
            table = self._start("a table", self._table())
            return table.feed(self._head) + table.finish()
        return self._driver.finish()

    def holds(self) -> str:
        return self._title

    def _start(self, title: str, driver: Driver) -> Driver:
        self._title, self._driver = title, driver
        self.counters, self.errors = driver.counters, driver.errors
        return driver

    def _table(self) -> Driver:
        head = self._head[:HEAD_BYTES]
        lines = LineSplitter(Counter()).feed(head).split(b"\n")[:_HEADING_LINES]

        def has(readings: list[str]) -> bool:
            keys = ("gps_tow_s", *readings)
            try:
                return any(match_header(line, keys, keys) for line in lines)
            except ValueError as error:
                raise InputError(f"{self._name}: {error}") from None

        if held := {
            sensor: COLUMNS[sensor]() for sensor in OWN_COLUMNS if has(OWN_COLUMNS[sensor])
        }:
            return SensorTableDriver(self._name, **held)
        self.columns = _column_names(lines)
        holds = describe_unknown(head)
        if not self.columns or "no known format" not in holds:
            raise InputError(f"{self._name}: holds {holds}")
        return _LineCounter()


def _column_names(lines: list[bytes]) -> list[str]:
    """Name the columns of the rows that most lines are; by number if no line above does."""
    rows = [split_data(line) for line in lines]
    widths = [len(row[1]) if row else 0 for row in rows]
    width, count = max(Counter(filter(None, widths)).items(), key=lambda w: w[1], default=(0, 0))
    if width < 2 or 2 * count < sum(map(bool, lines)):
        return []
    headings = (split_names(line) for line in lines[: widths.index(width)])
    numbers = [str(number + 1) for number in range(width)]
    fitting = [names for names in headings if len(names) == width]
    return max(fitting, key=lambda names: len(set(names)), default=numbers)  # Units repeat.


class _LineCounter:
    """Gives no measurements: the columns' meaning and units are unknown."""

    def __init__(self) -> None:
        self.counters: Counter[str] = Counter()
        self.errors: Counter[str] = Counter()
        self._lines = LineSplitter(self.errors)

    def feed(self, data: bytes) -> list[Measurement]:
        self.counters["lines"] += self._lines.feed(data).count(b"\n")
        return []

    def finish(self) -> list[Measurement]:
        self.counters["lines"] += self._lines.finish().count(b"\n")
        return []
