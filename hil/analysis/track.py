"""A solution or a reference in memory."""

from dataclasses import dataclass, replace

import numpy as np

from fusion.earth.time import WEEK_NS, describe, to_week
from fusion.numerics.arrays import Bools, Records
from fusion.solution import SOLUTION_DTYPE, Integrity


@dataclass(frozen=True, slots=True)
class Track:
    """``SOLUTION_DTYPE`` rows in time order, with NaN for what is not known."""

    rows: Records
    name: str
    trusted: Bools | None = None
    """Which rows of a reference may be used; ``None`` for all."""
    dated: bool = True
    """Without a GPS week, times count from week 0."""
    notes: tuple[str, ...] = ()
    """What the user should know of how it was read."""

    def in_week_of(self, other: "Track") -> "Track":
        """Give a track that has no week the one that brings it nearest to ``other``."""
        if self.dated:
            return self
        ours, theirs = (int(track.rows["t_ns"][len(track.rows) // 2]) for track in (self, other))
        rows = self.rows.copy()
        rows["t_ns"] += round((theirs - ours) / WEEK_NS) * WEEK_NS
        return replace(self, rows=rows, dated=other.dated)

    def span(self) -> str:
        first, last = (
            describe(t_ns) if self.dated else f"{to_week(t_ns)[1]:.1f} s of week"
            for t_ns in self.rows["t_ns"][[0, -1]]
        )
        return f"{first} to {last}"


def unknown_rows(count: int) -> Records:
    """Give ``SOLUTION_DTYPE`` rows that claim nothing."""
    rows = np.zeros(count, SOLUTION_DTYPE)
    for name in SOLUTION_DTYPE.names or ():
        if rows[name].dtype.kind == "f":
            rows[name] = np.nan
    rows["integrity"] = Integrity.UNAVAILABLE
    return rows
