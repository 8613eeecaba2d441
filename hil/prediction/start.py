"""The ``start`` of a map or a route."""

from contextlib import suppress
from datetime import UTC, datetime

from fusion.earth.time import from_calendar, to_calendar, utc_to_gps
from hil.config.toml_file import ConfigFile

_YEARS = range(1981, 2100)


def read_start(file: ConfigFile, section: str) -> None:
    """Make its ``start`` a GPS time, from a date or a time, in quotes or not, in a zone or not."""
    table = file.tables.get(section)
    if not isinstance(table, dict) or "start" not in table:
        return
    with suppress(ValueError):
        start = datetime.fromisoformat(str(table["start"]).strip())
        if start.year in _YEARS:
            in_utc = start.tzinfo and start.astimezone(UTC)
            table["start"] = to_calendar(utc_to_gps(count_ns(in_utc))) if in_utc else start
            return
    remedy = f"give a date or time from {_YEARS[0]} to {_YEARS[-1]}, such as 2025-06-12T10:00:00"
    raise file.error(f"{section}.start", f"cannot be {table['start']}; {remedy}")


def count_ns(time: datetime) -> int:
    return from_calendar(*time.timetuple()[:5], time.second + time.microsecond * 1e-6)
