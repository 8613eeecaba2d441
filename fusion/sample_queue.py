"""A sensor's samples, waiting for the filter to reach them."""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import fields
from typing import Any

from fusion.earth.time import to_ns
from fusion.events import EventLog

_MOST_WAITING = 50_000
_FRESH_NS = to_ns(1.0)


class SampleQueue:
    """Holds them in rising time. Those that are out of order are counted under ``name``."""

    def __init__(self, name: str, time_offset_s: float, log: EventLog) -> None:
        self._name, self._offset_ns, self._log = name, to_ns(time_offset_s), log
        self._t_ns: list[int] = []
        self._values: list[Any] = []

    def __bool__(self) -> bool:
        return bool(self._t_ns)

    def clear(self) -> None:
        self._t_ns.clear()
        self._values.clear()

    def add(self, run: Any) -> None:
        """Take a run of samples, whose values are its field after ``t_ns``."""
        self._extend(zip(run.t_ns.tolist(), getattr(run, fields(run)[1].name), strict=True))

    def take(self, t_ns: int, offset_ns: int) -> Any:
        """Give the times and values of the second up to ``t_ns + offset_ns``; forget the older."""
        times_ns, values, t_ns = self._t_ns, self._values, t_ns + offset_ns
        recent = slice(
            bisect_right(times_ns, t_ns - _FRESH_NS), end := bisect_right(times_ns, t_ns)
        )
        taken = times_ns[recent], values[recent]
        del times_ns[:end], values[:end]
        return taken if taken[0] else None

    def _extend(self, samples: Iterable[tuple[int, Any]]) -> None:
        times_ns, values = self._t_ns, self._values
        for stamp_ns, value in samples:
            t_ns = stamp_ns + self._offset_ns
            if times_ns and t_ns <= times_ns[-1] and not self._make_way(t_ns):
                continue
            times_ns.append(t_ns)
            values.append(value)
        if len(times_ns) > 2 * _MOST_WAITING:
            del times_ns[:-_MOST_WAITING], values[:-_MOST_WAITING]

    def _make_way(self, t_ns: int) -> bool:
        """Drop what lies far ahead: it had a wild stamp, or time went back."""
        kept = bisect_right(self._t_ns, t_ns + _FRESH_NS)
        fits = not kept or self._t_ns[kept - 1] < t_ns
        self._log.counters[f"{self._name}_out_of_order"] += len(self._t_ns) - kept + (not fits)
        del self._t_ns[kept:], self._values[kept:]
        return fits
