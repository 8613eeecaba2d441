"""Which flags are up, and the events that tell of each change."""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

from fusion.earth.time import to_ns
from fusion.events import EventLog
from fusion.flags.causes import Cause, words
from fusion.solution import Severity

Details: TypeAlias = dict[str, float | int | str]

_RELAPSE_NS, _LONGEST_HOLD_NS = to_ns(30.0), to_ns(60.0)
_NAMES = {int(cause): words(cause)[0] for cause in Cause}


@dataclass(frozen=True, slots=True)
class Finding:
    """A test that fails now (``warning``) or within the look-ahead."""

    cause: int
    warning: bool
    message: str
    details: Details = field(default_factory=dict)


@dataclass(slots=True)
class _Flag:
    hold_ns: int
    kind: str | None = None
    changed_ns: int = 0
    lowered: bool = False
    held_ns: dict[str, int] = field(default_factory=dict)


class Board:
    """A flag rises at once and falls after a hold, which doubles with each early relapse."""

    def __init__(self, hold_s: float, log: EventLog) -> None:
        self._hold_ns, self._log = to_ns(hold_s), log
        self._flags: dict[int, _Flag] = {}

    def is_up(self, cause: int) -> bool:
        return cause in self._flags and self._flags[cause].kind is not None

    def update(self, t_ns: int, findings: list[Finding]) -> None:
        """Take all that is wrong at this instant."""
        for finding in sorted(findings, key=lambda each: not each.warning):
            flag = self._flags.setdefault(finding.cause, _Flag(self._hold_ns))
            kind = "warning" if finding.warning else "caution"
            flag.held_ns[kind] = t_ns
            if flag.kind is None or (finding.warning and flag.kind == "caution"):
                if flag.lowered:
                    flag.lowered = False
                    flag.hold_ns = max(min(2 * flag.hold_ns, _LONGEST_HOLD_NS), self._hold_ns)
                self._change(t_ns, finding.cause, kind, finding.message, finding.details)
        for cause, flag in list(self._flags.items()):
            if flag.kind is None:
                if t_ns - flag.changed_ns > _RELAPSE_NS:
                    del self._flags[cause]
            elif t_ns - flag.held_ns[flag.kind] > flag.hold_ns:
                self._lower(t_ns, cause, findings)

    def clear(self, t_ns: int) -> None:
        for cause in filter(self.is_up, self._flags):
            self._lower(t_ns, cause, [])
        self._flags.clear()

    def status(self) -> dict[str, Any]:
        """Give the worst flag, and the causes of each kind."""
        up = {
            kind: words(sum(cause for cause, flag in self._flags.items() if flag.kind == kind))
            for kind in ("warning", "caution")
        }
        return {"flag": next((kind for kind, causes in up.items() if causes), None), **up}

    def _lower(self, t_ns: int, cause: int, findings: list[Finding]) -> None:
        self._flags[cause].lowered = True
        if left := next((each for each in findings if each.cause == cause), None):
            self._change(t_ns, cause, "caution", left.message, left.details)
        else:
            was = str(self._flags[cause].kind)
            self._change(t_ns, cause, None, f"the {was} is over", {"was": was})

    def _change(self, t_ns: int, cause: int, kind: str | None, text: str, details: Details) -> None:
        flag, name = self._flags[cause], _NAMES[cause]
        flag.kind, flag.changed_ns = kind, t_ns
        heading = f"{name.replace('_', ' ')} {kind or ''}".strip()
        severity = Severity.WARNING if kind else Severity.INFO
        details = {"cause": name, **details}
        self._log.tell(t_ns, kind or "flag_cleared", severity, f"{heading}: {text}", **details)
