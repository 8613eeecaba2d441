"""Samples as rows of a table with navfuse's own column names."""

import numpy as np

from drivers.samples import OWN_COLUMNS, Samples, readings_of
from fusion.earth.time import NS_PER_S, WEEK_NS, nearest_in_week
from fusion.measurements import NO_STAMP, Clock
from fusion.numerics.arrays import Ints


class SampleCsv:
    """One sensor's two tables. Samples without GPS time stand apart, since replay needs it."""

    def __init__(self, sensor: str) -> None:
        self._names = ",".join(OWN_COLUMNS[sensor])
        self._has_week: bool | None = None
        self._last_ns = 0

    def header(self) -> str:
        return f"{'gps_week,' if self._has_week else ''}gps_tow_s,{self._names}\n"

    def untimed_header(self) -> str:
        return f"counter_s,since_pps_s,{self._names}\n"

    def rows(self, samples: Samples) -> tuple[str, str]:
        """Give the rows with GPS time, and those without. Readings keep every digit."""
        readings, ticks = np.column_stack(readings_of(samples)), samples.ticks
        others = (ticks.counter_ns, ticks.since_pps_ns) if ticks else (None, None)
        timed, untimed = [], []
        for row, (t_ns, values) in enumerate(
            zip(samples.t_ns.tolist(), readings.tolist(), strict=True)
        ):
            cells = ",".join(map(repr, values))
            if samples.clock is Clock.NONE or t_ns == NO_STAMP:
                untimed.append(f"{_tick(others[0], row)},{_tick(others[1], row)},{cells}\n")
            else:
                timed.append(f"{self._stamp(t_ns, samples.clock)},{cells}\n")
        return "".join(timed), "".join(untimed)

    def _stamp(self, t_ns: int, clock: Clock) -> str:
        if self._has_week is None:
            self._has_week = clock is Clock.GPS
        self._last_ns = t_ns if clock is Clock.GPS else nearest_in_week(t_ns, self._last_ns)
        week, tow_ns = divmod(self._last_ns, WEEK_NS)
        return f"{week},{_seconds(tow_ns)}" if self._has_week else _seconds(tow_ns)


def _tick(ticks_ns: Ints | None, row: int) -> str:
    return "" if ticks_ns is None or ticks_ns[row] == NO_STAMP else _seconds(int(ticks_ns[row]))


def _seconds(t_ns: int) -> str:
    return f"{t_ns // NS_PER_S}.{t_ns % NS_PER_S:09d}"
