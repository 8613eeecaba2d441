"""Several receivers' epochs, gathered by the instant that they are of."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

from fusion.augmentation.base import SAME_EPOCH_NS
from fusion.earth.time import to_ns
from fusion.measurements import GnssEpoch

Instant: TypeAlias = list[GnssEpoch | None]
_LATE_NS = to_ns(10.0)  # Farther back, time itself has jumped.
_SILENT_NS = to_ns(3.0)


def _earliest(heads: Sequence[GnssEpoch | None]) -> Instant:
    until_ns = min(each.t_receiver_ns for each in heads if each) + SAME_EPOCH_NS
    return [each if each and each.t_receiver_ns <= until_ns else None for each in heads]


def from_files(streams: Sequence[Iterable[GnssEpoch]]) -> Iterator[Instant]:
    return gathered([_rising(iter(stream)) for stream in streams])


def gathered(ordered: Sequence[Iterator[GnssEpoch]]) -> Iterator[Instant]:
    heads = [next(stream, None) for stream in ordered]
    while any(heads):
        yield (instant := _earliest(heads))
        for index, epoch in enumerate(instant):
            if epoch:
                heads[index] = next(ordered[index], None)


def _rising(epochs: Iterator[GnssEpoch]) -> Iterator[GnssEpoch]:
    """Drop repeats, and a lone stamp from the future, which would hold back all after it."""
    last_ns, epoch = 0, next(epochs, None)
    while epoch:
        following = next(epochs, None)
        is_ahead = following and last_ns < following.t_receiver_ns < epoch.t_receiver_ns
        if epoch.t_receiver_ns > last_ns and not is_ahead:
            last_ns = epoch.t_receiver_ns
            yield epoch
        epoch = following


class Gatherer:
    """For ports: an instant waits up to ``wait_s`` for the receivers that are still sending."""

    def __init__(self, receivers: int, wait_s: float) -> None:
        self.late = [0] * receivers
        """Epochs that came after their instant had gone out."""
        self._wait_ns = to_ns(wait_s)
        self._queues: list[deque[tuple[GnssEpoch, int]]] = [deque() for _ in range(receivers)]
        self._heard_ns: list[int] = []
        self._given_ns = 0

    def add(self, receiver: int, epoch: GnssEpoch, now_ns: int) -> None:
        self._heard_ns = self._heard_ns or [now_ns] * len(self._queues)
        self._heard_ns[receiver] = now_ns
        self._queues[receiver].append((epoch, now_ns))

    def due(self, now_ns: int) -> Iterator[Instant]:
        while any(self._queues) and self._has_waited(now_ns):
            instant = _earliest([queue[0][0] if queue else None for queue in self._queues])
            t_ns = max(each.t_receiver_ns for each in instant if each)
            is_late = -SAME_EPOCH_NS <= self._given_ns - t_ns < _LATE_NS
            for receiver, epoch in enumerate(instant):
                if epoch:
                    self._queues[receiver].popleft()
                    self.late[receiver] += is_late
            if not is_late:
                self._given_ns = t_ns
                yield instant

    def _has_waited(self, now_ns: int) -> bool:
        if any(queue and now_ns - queue[0][1] >= self._wait_ns for queue in self._queues):
            return True
        return all(
            queue or now_ns - heard_ns > _SILENT_NS
            for queue, heard_ns in zip(self._queues, self._heard_ns, strict=True)
        )
