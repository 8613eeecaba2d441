"""A driver for a stream that no config describes."""

from collections import Counter

from drivers import detect
from drivers.detect import DetectingDriver, Format, Role
from drivers.driver import Driver, LineDriver
from drivers.files.sensor_columns import COLUMNS
from drivers.files.sensor_table import SensorTableDriver
from drivers.files.table_layout import match_header, split_data, split_names
from drivers.samples import OWN_COLUMNS
from drivers.text import LineSplitter
from fusion.errors import InputError
from fusion.measurements import Measurement

_HEADING_LINES = 100


class AnyDriver(DetectingDriver):
    """Takes any registered format, or else a table."""

    def __init__(self, name: str, format_name: str = "auto") -> None:
        self._otherwise = Format("table", "a table", (), self._open_table, detect.table_proof)
        super().__init__(name, Role.RECEIVER, format_name, table=self._otherwise)
        self._formats = list(detect.FORMATS)
        self.columns: list[str] = []
        """Of a table whose columns are not navfuse's own."""

    def _accept(self, found: Format | None) -> Format:
        return found or self._otherwise

    def _open_table(self, name: str) -> Driver:
        head = self._head[: detect.HEAD_BYTES]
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
        holds = detect.describe_unknown(head)
        if not self.columns or "no known format" not in holds:
            raise InputError(f"{self._name}: holds {holds}")
        return _LineCounter(name)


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


class _LineCounter(LineDriver):
    """Gives no measurements: the columns' meaning and units are unknown."""

    def _read(self, lines: bytes) -> list[Measurement]:
        self.counters["lines"] += lines.count(b"\n")
        return []
