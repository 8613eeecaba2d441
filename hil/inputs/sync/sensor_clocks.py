"""When each sample was taken on the host's clock, from a counter or from its place in line."""

from typing import NamedTuple

from fusion.earth.time import NS_PER_S
from hil.inputs.sync.envelope import Envelope

_TOLERANCE = 0.03  # a microcontroller's RC oscillator
_EARLY_NS, _LATE_NS = 50_000_000, 500_000_000
_LEAST_LOSS_NS = 2_000_000
_KNOWN_BINS = 8


class Instant(NamedTuple):
    """``step_ns`` is the time since the sample before; 0 where the count broke off."""

    host_ns: int
    step_ns: int


class CounterClock:
    """A free-running counter. One wild value is passed over; two that agree are a reset."""

    def __init__(self) -> None:
        self.fit: Envelope | None = None
        self.resets = 0
        self._ready = False
        self._counter_ns = self._total_ns = self._arrival_ns = 0
        self._doubted_ns: int | None = None

    def take(self, counter_ns: int, wrap_ns: int, arrival_ns: int) -> Instant | None:
        fit, step_ns = self.fit, counter_ns - self._counter_ns
        if wrap_ns:
            step_ns %= wrap_ns
        if fit is not None and step_ns > 0:
            early_ns = fit.host_ns(self._total_ns + step_ns) - arrival_ns
            stood_still = early_ns < -_LATE_NS and arrival_ns - self._arrival_ns > _LATE_NS
            if stood_still or early_ns < (_EARLY_NS if self._ready else NS_PER_S):
                # Only now is the sample before known to be in order.
                fit.observe(self._total_ns, self._arrival_ns)
                self._ready |= fit.bins >= 2
                self._counter_ns, self._arrival_ns, self._doubted_ns = counter_ns, arrival_ns, None
                self._total_ns += step_ns
                if min(fit.excess_ns, default=0) > _LATE_NS and len(fit.excess_ns) > 2:
                    return self._restart(counter_ns, arrival_ns)
                instant = Instant(fit.host_ns(self._total_ns), round(step_ns * fit.rate))
                return instant if self._ready else None
        doubted_ns, self._doubted_ns = self._doubted_ns, counter_ns
        if fit is None or (doubted_ns is not None and 0 < counter_ns - doubted_ns < 20 * NS_PER_S):
            return self._restart(counter_ns, arrival_ns)
        return None

    def _restart(self, counter_ns: int, arrival_ns: int) -> Instant | None:
        self.resets += self.fit is not None
        rate = self.fit.rate if self.fit and self.fit.bins >= _KNOWN_BINS else 1.0
        self.fit = Envelope(0, arrival_ns, _TOLERANCE, rate)
        self._counter_ns, self._total_ns, self._arrival_ns = counter_ns, 0, arrival_ns
        self._doubted_ns = None
        return Instant(arrival_ns, 0) if self._ready else None


class ArrivalClock:
    """Samples at a steady rate with no stamp. When all come whole periods late, some were lost."""

    def __init__(self) -> None:
        self.fit: Envelope | None = None
        self._first_ns: int | None = None
        self._count = self._period_ns = self._total_ns = self._arrival_ns = self._prompt_ns = 0

    def take(self, count: int, arrival_ns: int) -> list[Instant | None]:
        """Take the samples of one read."""
        fit, silent_ns, self._arrival_ns = self.fit, arrival_ns - self._arrival_ns, arrival_ns
        if fit is None:
            self._measure_period(count, arrival_ns, silent_ns)
            return [None] * count
        lost, period_ns = self._lost(fit), self._period_ns
        first_ns = self._total_ns + (lost + 1) * period_ns
        self._total_ns = first_ns + (count - 1) * period_ns
        late_ns = arrival_ns - fit.host_ns(self._total_ns)
        if abs(late_ns) > _LATE_NS:
            # A backlog clears at once, while a gap or another rate stays.
            self._prompt_ns = self._prompt_ns or arrival_ns
            if arrival_ns - self._prompt_ns > _LATE_NS // 2:
                self.fit, self._first_ns, self._prompt_ns = None, None, 0
            return [None] * count
        self._prompt_ns = 0
        fit.observe(self._total_ns, arrival_ns)
        step_ns = round(period_ns * fit.rate)
        return [
            Instant(fit.host_ns(first_ns + row * period_ns), 0 if lost and not row else step_ns)
            for row in range(count)
        ]

    def _measure_period(self, count: int, arrival_ns: int, silent_ns: int) -> None:
        if self._first_ns is None or (self._count and silent_ns > 2 * NS_PER_S):
            self._first_ns, self._count = arrival_ns, 0
            return
        self._count += count
        if arrival_ns - self._first_ns >= NS_PER_S:
            self._period_ns, self._total_ns = (arrival_ns - self._first_ns) // self._count, 0
            self.fit = Envelope(0, arrival_ns, 0.2)

    def _lost(self, fit: Envelope) -> int:
        if fit.bins < _KNOWN_BINS or len(fit.excess_ns) < 2:
            return 0
        late_ns = min(fit.excess_ns[-1], fit.excess_ns[-2])
        if late_ns < max(0.75 * self._period_ns, _LEAST_LOSS_NS):
            return 0
        fit.forget_last(2)
        return round(late_ns / (self._period_ns * fit.rate))
