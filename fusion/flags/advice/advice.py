"""A piece of advice, for programs and for people."""

import math
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from fusion.flags.advice.manoeuvres import Path

Details: TypeAlias = dict[str, float | int | str]


class Conflict(NamedTuple):
    """A loss of separation. The distances are the least that are assured, after both bounds."""

    aircraft: str
    in_s: float
    horizontal_m: float
    vertical_m: float

    @property
    def details(self) -> Details:
        return {
            "traffic": self.aircraft,
            "conflict_in_s": round(self.in_s, 1),
            "horizontal_m": math.floor(self.horizontal_m),
            "vertical_m": math.floor(self.vertical_m),
        }

    @property
    def sentence(self) -> str:
        when = f"will be lost in {self.in_s:.0f} s" if self.in_s else "is lost"
        return f"separation from {self.aircraft} {when}"


@dataclass(frozen=True, slots=True)
class Advice:
    """What to fly. With a ``conflict``, ``path`` is the escape; without, the least-time turn."""

    bank_rad: float | None
    """The largest that raises no warning on any heading; ``None`` if level flight raises one."""
    path: Path | None
    conflict: Conflict | None = None
    raises_flag: bool = False
    """No escape is free of flags, and separation comes first."""
    separates: bool = True
    """False if no escape keeps the separation; ``path`` then keeps the most."""

    @property
    def details(self) -> Details:
        details: Details = {"advice": self.sentence}
        if self.bank_rad is not None:
            details["max_bank_deg"] = round(math.degrees(self.bank_rad), 1)
        if self.path:
            turn_rad, bank_rad, climb_mps = self.path.manoeuvre
            details["turn_deg"] = round(math.degrees(turn_rad), 1)
            details["turn_bank_deg"] = round(math.degrees(bank_rad), 1)
            details["turn_s"] = round(self.path.duration_s, 1)
            if climb_mps is not None:
                details["climb_mps"] = climb_mps
        if self.conflict:
            escape = "flagged" if self.raises_flag else "clear"
            details |= self.conflict.details | {"escape": escape if self.separates else "short"}
        return details

    @property
    def sentence(self) -> str:
        if self.conflict and self.path:
            text = f"to avoid {self.conflict.aircraft}, {_words(self.path)}"
            text += "" if self.separates else "; no escape keeps the full separation"
            return text + ("; expect an integrity warning" if self.raises_flag else "")
        parts = []
        if self.bank_rad:
            parts.append(f"bank at most {math.degrees(self.bank_rad):.0f} deg")
        if self.path:
            parts.append(f"quickest: {_words(self.path)}")
        level = "no bank keeps integrity" if self.bank_rad is None else "keep the wings level"
        return "; ".join(parts) or level


def _words(path: Path) -> str:
    turn_rad, bank_rad, climb_mps = path.manoeuvre
    parts = []
    if turn_rad:
        parts.append(
            f"turn {'right' if turn_rad > 0 else 'left'} {abs(math.degrees(turn_rad)):.0f} deg "
            f"at {math.degrees(bank_rad):.0f} deg of bank ({path.duration_s:.0f} s)"
        )
    if climb_mps:
        parts.append(f"{'climb' if climb_mps > 0 else 'descend'} at {abs(climb_mps):g} m/s")
    elif climb_mps is not None:
        parts.append("level off")
    return " and ".join(parts) or "fly straight"
