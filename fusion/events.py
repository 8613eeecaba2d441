"""What the navigator has to tell: its outputs so far, and its counters."""

from collections import Counter

from fusion.earth.time import NS_PER_S
from fusion.solution import Event, Output, Severity


class EventLog:
    """Every part of the navigator writes here; ``take`` empties the outputs."""

    def __init__(self, counters: Counter[str] | None = None) -> None:
        self.counters: Counter[str] = Counter() if counters is None else counters
        self.outputs: list[Output] = []
        self.last_reset_m: float | None = None
        self._told_ns: dict[str, int] = {}

    def tell(
        self, t_ns: int, kind: str, severity: Severity, message: str, **details: float | int | str
    ) -> None:
        self.outputs.append(Event(t_ns, kind, severity, message, details))

    def warn_seldom(self, t_ns: int, kind: str, message: str, every_s: int = 30) -> None:
        """Count a condition that may recur at every sample, and warn of it now and then."""
        self.counters[kind] += 1
        if abs(t_ns - self._told_ns.get(kind, 0)) >= every_s * NS_PER_S:
            self._told_ns[kind] = t_ns
            self.tell(t_ns, kind, Severity.WARNING, message)

    def take(self) -> list[Output]:
        outputs, self.outputs = self.outputs, []
        return outputs
