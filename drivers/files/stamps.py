"""A table's time columns as integer nanoseconds."""

import functools
import re
from datetime import datetime
from typing import Literal, TypeAlias

import numpy as np

from drivers.files.table import Table
from drivers.files.table_layout import Key
from drivers.files.table_rows import NO_INTEGER
from fusion.earth import time as gps_time
from fusion.earth.time import GPS_EPOCH_UNIX_S, NS_PER_S, WEEK_NS, WEEK_S
from fusion.numerics.arrays import Bools, Ints

TimeScale: TypeAlias = Literal["gps_tow", "gps", "unix", "iso"]
TimeUnit: TypeAlias = Literal["s", "ms", "us", "ns"]

_DIGITS_TO_NS = {"s": 9, "ms": 6, "us": 3, "ns": 0}
_LAST_WEEK = 6500  # The year 2104.
_FIRST_S, _LAST_S = 500 * WEEK_S, _LAST_WEEK * WEEK_S
_SPANS_S = {
    "gps_tow": (0, 2 * WEEK_S),  # Some loggers count on past the end of the week.
    "unix": (_FIRST_S + GPS_EPOCH_UNIX_S, _LAST_S + GPS_EPOCH_UNIX_S),
    "gps": (_FIRST_S, _LAST_S),
}
_LEAPS_NS = np.array(gps_time.LEAP_UTC_NS)
_ISO = re.compile(
    r"(\d{4}[-/]\d\d?[-/]\d\d?[T _]+\d\d?:\d\d):([0-5]\d|60)(?:[.,](\d+))?"
    r" *(|Z|GPST?|UTC|GMT|(?:UTC|GMT)?[-+]\d\d(?::?[0-5]\d)?)",
    re.IGNORECASE | re.ASCII,
)


def read_stamps(
    table: Table, time: Key, scale: TimeScale, unit: TimeUnit = "s", week: Key | None = None
) -> tuple[Ints, Bools]:
    """Give GPS time (time of week for "gps_tow" without ``week``) and which rows have one.

    With the scale "iso", ``time`` is one of the table's text columns.
    """
    if scale == "iso":
        t_ns = np.array([iso_to_gps(cell) for cell in table.text[time]], np.int64)
        return t_ns, t_ns != NO_INTEGER
    t_ns = table.scaled(time, _DIGITS_TO_NS[unit])
    first_s, last_s = _SPANS_S[scale]
    valid = (t_ns >= first_s * NS_PER_S) & (t_ns < last_s * NS_PER_S)
    if scale == "unix":
        t_ns -= GPS_EPOCH_UNIX_S * NS_PER_S
        t_ns += _LEAPS_NS.searchsorted(t_ns, "right") * NS_PER_S
    elif scale == "gps_tow" and week is not None:
        weeks = table.scaled(week, 0)
        valid &= (weeks == table[week]) & (weeks > 0) & (weeks < _LAST_WEEK)
        t_ns += weeks * WEEK_NS
    return t_ns, valid


def likely_scale(value: float) -> tuple[str, str] | None:
    """Name a scale and unit in which ``value`` is a time, for a message."""
    for unit, digits in _DIGITS_TO_NS.items():
        for scale, (first_s, last_s) in _SPANS_S.items():
            if first_s <= value * 10.0 ** (digits - 9) < (WEEK_S if first_s == 0 else last_s):
                return scale, unit
    return None


def iso_to_gps(text: str) -> int:
    """Read a year-first date and time: UTC unless an offset or GPST follows.

    Anything else gives the lowest 64-bit integer.
    """
    match = _ISO.fullmatch(text)
    if match is None:
        return NO_INTEGER
    minute, second, fraction, zone = match.groups("")
    try:
        return _minute_to_gps(minute, zone.upper()) + int(second + fraction[:9].ljust(9, "0"))
    except ValueError:
        return NO_INTEGER


@functools.lru_cache(maxsize=8)
def _minute_to_gps(text: str, zone: str) -> int:
    """Convert a minute's start, so that a leap second 60 is one more second of that minute."""
    year, month, day, hour, minute = map(int, re.findall(r"\d+", text))
    datetime(year, month, day, hour, minute)
    t_ns = gps_time.from_calendar(year, month, day, hour, minute, 0)
    if not 0 <= t_ns < _LAST_S * NS_PER_S:
        raise ValueError("outside GPS time")
    if zone.startswith("GPS"):
        return t_ns
    if offset := re.search(r"([-+])(\d\d):?(\d\d)?", zone):
        sign, hours, minutes = offset.groups("0")
        t_ns -= int(f"{sign}1") * (int(hours) * 60 + int(minutes)) * 60 * NS_PER_S
    return gps_time.utc_to_gps(t_ns)
