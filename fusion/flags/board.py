"""Which flags are up, and the events that tell of each change."""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from fusion.earth.time import to_ns
from fusion.events import EventLog
from fusion.flags.causes import Cause, words
from fusion.numerics.arrays import Record, Records, aligned_dtype
from fusion.numerics.compiled import kernel
from fusion.solution import Severity

Details: TypeAlias = dict[str, float | int | str]

_RELAPSE_NS, _LONGEST_HOLD_NS = to_ns(30.0), to_ns(60.0)
_NAMES = {int(cause): words(cause)[0] for cause in Cause}
_DOWN, _CAUTION, _WARNING = range(3)
_KINDS = "", "caution", "warning"

_FLAG_DTYPE = aligned_dtype(
    kind=np.int64,
    hold_ns=np.int64,
    lowered=np.bool_,
    last_ns=(np.int64, (3,)),  # by kind: when the flag fell, and when such a test failed
)


@dataclass(frozen=True, slots=True)
class Finding:
    """A test that fails now (``warning``) or within the look-ahead."""

    cause: int
    warning: bool
    message: str
    details: Details = field(default_factory=dict)


class Board:
    """A flag rises at once and falls after a hold, which doubles with each early relapse.

    ``table`` has a row for each bit of ``Cause``.
    """

    def __init__(self, hold_s: float, log: EventLog) -> None:
        self._hold_ns, self._log = to_ns(hold_s), log
        self.table = np.zeros(len(Cause), _FLAG_DTYPE)
        self._flags: dict[int, Record] = {}

    def is_up(self, cause: int) -> bool:
        return cause in self._flags and int(self._flags[cause]["kind"]) != _DOWN

    def update(self, t_ns: int, findings: list[Finding]) -> None:
        """Take all that is wrong at this instant."""
        for finding in sorted(findings, key=lambda each: not each.warning):
            cause, kind = finding.cause, _WARNING if finding.warning else _CAUTION
            if (flag := self._flags.get(cause)) is None:
                flag = self._flags[cause] = self.table[cause.bit_length() - 1]
                flag["hold_ns"] = self._hold_ns
            flag["last_ns"][kind] = t_ns
            if flag["kind"] < kind:
                if flag["lowered"]:
                    flag["lowered"] = False
                    flag["hold_ns"] = max(min(2 * flag["hold_ns"], _LONGEST_HOLD_NS), self._hold_ns)
                self._change(t_ns, cause, kind, finding.message, finding.details)
        overdue = _overdue(self.table, t_ns)
        for cause in [cause for cause in self._flags if cause & overdue]:
            if self.is_up(cause):
                self._lower(t_ns, cause, findings)
            else:
                self._flags.pop(cause)["lowered"] = False

    def clear(self, t_ns: int) -> None:
        for cause in filter(self.is_up, self._flags):
            self._lower(t_ns, cause, [])
        self._flags.clear()
        self.table[:] = 0

    def status(self) -> dict[str, Any]:
        """Give the worst flag, and the causes of each kind."""
        up = {
            _KINDS[kind]: words(sum(c for c, flag in self._flags.items() if flag["kind"] == kind))
            for kind in (_WARNING, _CAUTION)
        }
        return {"flag": next((kind for kind, causes in up.items() if causes), None), **up}

    def _lower(self, t_ns: int, cause: int, findings: list[Finding]) -> None:
        flag = self._flags[cause]
        flag["lowered"], flag["last_ns"][_DOWN] = True, t_ns
        if left := next((each for each in findings if each.cause == cause), None):
            self._change(t_ns, cause, _CAUTION, left.message, left.details)
        else:
            was = _KINDS[flag["kind"]]
            self._change(t_ns, cause, _DOWN, f"the {was} is over", {"was": was})

    def _change(self, t_ns: int, cause: int, kind: int, text: str, details: Details) -> None:
        self._flags[cause]["kind"], name, word = kind, _NAMES[cause], _KINDS[kind]
        heading = f"{name.replace('_', ' ')} {word}".strip()
        severity = Severity.WARNING if kind else Severity.INFO
        details = {"cause": name, **details}
        self._log.tell(t_ns, word or "flag_cleared", severity, f"{heading}: {text}", **details)


@kernel
def is_steady(table: Records, t_ns: int, cautions: int, warnings: int) -> bool:
    """Note the causes that fail now, and tell whether ``Board.update`` would do no more."""
    steady = True
    for bit in range(len(table)):
        for kind, causes in ((_CAUTION, cautions), (_WARNING, warnings)):
            if causes >> bit & 1:
                table[bit]["last_ns"][kind] = t_ns
                steady &= table[bit]["kind"] >= kind
    return steady and not _overdue(table, t_ns)


@kernel
def _overdue(table: Records, t_ns: int) -> int:
    """Give the causes whose hold has run out, or whose return would no longer be a relapse."""
    causes = 0
    for bit in range(len(table)):
        flag = table[bit]
        patience_ns = flag["hold_ns"] if flag["kind"] else _RELAPSE_NS
        if (flag["kind"] or flag["lowered"]) and t_ns - flag["last_ns"][flag["kind"]] > patience_ns:
            causes |= 1 << bit
    return causes
