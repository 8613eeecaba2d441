"""The host's clock against GPS time, from when the epochs arrive."""

from fusion.earth.time import NS_PER_S
from hil.inputs.sync.envelope import Envelope

_TOLERANCE = 2e-4  # two crystals
_EARLY_NS, _LATE_NS = NS_PER_S, 2 * NS_PER_S
_STEADY_BINS = 5


class HostClock:
    """Also tells a restarted scenario from an outage: its time does not keep step with the host's.

    Attributes
    ----------
    in_doubt : bool
        The last epoch was out of step, and the next will say why.
    """

    def __init__(self, latency_ns: int) -> None:
        self.in_doubt = False
        self._latency_ns = latency_ns
        self._fit: Envelope | None = None
        self._first = self._last = self._doubted = 0, 0

    @property
    def ready(self) -> bool:
        return self._fit is not None and self._fit.bins >= 2

    @property
    def steady(self) -> bool:
        """Whether epochs come in real time, as they do not from a bench played at speed."""
        (first_ns, first_arrival_ns), (t_ns, arrival_ns) = self._first, self._last
        span_ns = arrival_ns - first_arrival_ns
        in_step = abs(t_ns - first_ns - span_ns) < 0.35 * NS_PER_S + 0.05 * span_ns
        return self._fit is not None and self._fit.bins >= _STEADY_BINS and in_step

    @property
    def scatter_s(self) -> float | None:
        return self._fit.scatter_s if self._fit else None

    def gps_ns(self, host_ns: int | None) -> int | None:
        if host_ns is None or self._fit is None or not self.ready:
            return None
        return self._fit.sent_ns(host_ns) + self._latency_ns

    def observe(self, t_ns: int, arrival_ns: int) -> int:
        """Take an epoch, and give the jump in the scenario's time that it confirms, or 0."""
        point = t_ns, arrival_ns
        if self._fit is None:
            self._start(point)
            return 0
        late_ns = arrival_ns - self._fit.host_ns(t_ns)
        if -_EARLY_NS < late_ns < _LATE_NS:
            if t_ns > self._last[0]:
                self._fit.observe(*point)
                self._last = point
            self.in_doubt = False
            return 0
        step_ns, waited_ns = t_ns - self._doubted[0], arrival_ns - self._doubted[1]
        if not (self.in_doubt and step_ns > 0 and abs(step_ns - waited_ns) < _EARLY_NS // 2):
            self.in_doubt, self._doubted = True, point
            return 0
        # A stalled host also gives late epochs in order, but all at once.
        if late_ns > 0 and t_ns > self._last[0] and waited_ns < _LATE_NS:
            return 0
        was_steady = self.steady
        self._start(point)
        return -late_ns if was_steady else 0

    def _start(self, point: tuple[int, int]) -> None:
        self._fit, self.in_doubt = Envelope(*point, _TOLERANCE), False
        self._first = self._last = point
