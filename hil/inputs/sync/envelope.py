"""One clock against another, from messages that are late by an unknown, varying time."""

from collections import deque
from itertools import pairwise
from statistics import median

_BIN_NS = 400_000_000
_BINS = 300
_LEAST_BINS = 4


class Envelope:
    """The line under the points (sent, arrived) that is nearest them (Moon et al. 1999).

    A message is never early, so the promptest ones show the clocks and the rest only the delay.

    Attributes
    ----------
    rate : float
        Host time for a unit of the sender's; within ``tolerance`` of the rate first given.
    excess_ns : deque
        How late the promptest message of each of the last bins was.
    """

    def __init__(self, sent_ns: int, arrival_ns: int, tolerance: float, rate: float = 1.0) -> None:
        self.rate, self._rates = rate, (rate - tolerance, rate + tolerance)
        self.excess_ns: deque[int] = deque(maxlen=_LEAST_BINS)
        self._anchor = self._best = sent_ns, arrival_ns
        self._points: deque[tuple[int, int]] = deque(maxlen=_BINS)
        self._bin_ns = arrival_ns

    @property
    def bins(self) -> int:
        return len(self._points)

    @property
    def scatter_s(self) -> float | None:
        """Give how far above the line the promptest recent messages lie."""
        return median(map(abs, self.excess_ns)) * 1e-9 if self.excess_ns else None

    def host_ns(self, sent_ns: int) -> int:
        return self._anchor[1] + round((sent_ns - self._anchor[0]) * self.rate)

    def sent_ns(self, host_ns: int) -> int:
        return self._anchor[0] + round((host_ns - self._anchor[1]) / self.rate)

    def observe(self, sent_ns: int, arrival_ns: int) -> None:
        point = sent_ns, arrival_ns
        if arrival_ns - self._bin_ns >= _BIN_NS:
            self.excess_ns.append(self._late_ns(self._best))
            self._points.append(self._best)
            self._best, self._bin_ns = point, arrival_ns
            self._fit()
        elif self._late_ns(point) < self._late_ns(self._best):
            self._best = point
        if self._late_ns(point) < 0:
            self._anchor = point

    def forget_last(self, bins: int) -> None:
        """Drop the newest bins, whose times of sending have proved wrong."""
        for _ in range(bins):
            self._points.pop()
        self._best = self._points[-1]
        self.excess_ns.clear()

    def _late_ns(self, point: tuple[int, int]) -> int:
        return point[1] - self.host_ns(point[0])

    def _fit(self) -> None:
        points = self._points
        if len(points) >= _LEAST_BINS:
            middle_ns = (points[0][0] + points[-1][0]) // 2
            for (x0, y0), (x1, y1) in pairwise(_lower_hull(points)):
                if x0 <= middle_ns < x1:
                    self.rate = min(max((y1 - y0) / (x1 - x0), self._rates[0]), self._rates[1])
        self._anchor = min(points, key=self._late_ns)


def _lower_hull(points: deque[tuple[int, int]]) -> list[tuple[int, int]]:
    hull: list[tuple[int, int]] = []
    for x, y in points:
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (x1 - x0) * (y - y0) > (y1 - y0) * (x - x0):
                break
            hull.pop()
        hull.append((x, y))
    return hull
