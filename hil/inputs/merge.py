"""Files into one stream in measurement time order.

Every cut depends on the stamps alone, never on how much of a file has been read.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from statistics import median_low

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from drivers.samples import SENSOR_OF, Samples, part, readings_of
from fusion.earth.time import NS_PER_S, describe
from fusion.errors import InputError
from fusion.measurements import NO_STAMP, Clock, GnssEpoch, Measurement
from fusion.numerics.arrays import Floats, Ints
from fusion.sensors import SENSORS
from hil.inputs.channel import Channel
from hil.inputs.timebase import WeekReference

LOOKAHEAD = 5
"""A stamp is judged by this many after it, which outvote two wild ones."""
MAX_RUN_NS = NS_PER_S
MAX_RUN_SAMPLES = 8192
MAX_BACKLOG_SAMPLES = 100_000
"""How far the IMU is read ahead to find the next value of another sensor in the same table."""
_NEVER = np.iinfo(np.int64).max


def due_times(t_ns: Ints) -> Ints:
    """Give when each stamp is due: its own time, unless most that follow it are earlier.

    So a stamp far in the future goes out with its neighbours and holds nothing back.
    """
    if (t_ns[1:] >= t_ns[:-1]).all():
        return t_ns
    padded = np.concatenate([t_ns[1:], np.full(LOOKAHEAD, _NEVER)])
    following = np.sort(sliding_window_view(padded, LOOKAHEAD), axis=1)
    count = np.minimum(LOOKAHEAD, np.arange(len(t_ns))[::-1])
    majority = following[np.arange(len(t_ns)), count // 2]
    return np.where(t_ns > majority, following[:, 0], t_ns)


@dataclass(slots=True)
class Span:
    """The first and last times that a file has given."""

    first_ns: int
    last_ns: int

    def __str__(self) -> str:
        return f"{describe(self.first_ns)} to {describe(self.last_ns)}"


class ReadAhead:
    """A stream that is read ``LOOKAHEAD`` stamps ahead, so that each can be judged by those.

    ``stamp_ns`` gives ``None`` for a measurement that goes out with its neighbours.
    """

    def __init__(
        self, stream: Iterable[Measurement], stamp_ns: Callable[[Measurement], int | None]
    ) -> None:
        self.stamps_ns: deque[int] = deque()
        self.span: Span | None = None
        self._stream, self._stamp_ns = iter(stream), stamp_ns
        self._ahead: deque[tuple[Measurement, int | None]] = deque()

    def fill(self) -> None:
        while len(self.stamps_ns) <= LOOKAHEAD:
            if (measurement := next(self._stream, None)) is None:
                return
            self._ahead.append((measurement, t_ns := self._stamp_ns(measurement)))
            if t_ns is not None:
                self.stamps_ns.append(t_ns)

    def until(self, limit_ns: int = _NEVER) -> Iterator[tuple[Measurement, int | None]]:
        """Give what is due by then, each with its time."""
        while self._ahead:
            if (due_ns := self._ahead[0][1]) is not None:
                if due_ns > min(self.stamps_ns):
                    due_ns = int(due_times(np.array(self.stamps_ns))[0])
                if due_ns > limit_ns:
                    return
                self.stamps_ns.popleft()
                self.fill()
                self.span = self.span or Span(due_ns, due_ns)
                self.span.last_ns = max(self.span.last_ns, due_ns)
            yield self._ahead.popleft()[0], due_ns


def _epoch_ns(measurement: Measurement) -> int | None:
    return measurement.t_receiver_ns if isinstance(measurement, GnssEpoch) else None


class SampleQueue:
    """One sensor's samples that are read but not yet due."""

    def __init__(self, table: "Table", sensor: str, offset_ns: int) -> None:
        self.table, self.sensor, self.offset_ns = table, sensor, offset_ns
        self._kind = SENSORS[sensor].measurement
        self.span: Span | None = None
        self._stamps_ns: Ints = np.empty(0, np.int64)
        self._on_gps = np.empty(0, np.bool_)
        self._values: list[Floats] = []
        self._fresh: list[Samples] = []
        self._t_ns = self._due_ns = self._stamps_ns
        self._start = self.count = self.unstamped = 0
        self._placed_by_ns: int | None = None
        table.queues[sensor] = self

    def add(self, samples: Samples) -> None:
        if samples.clock is Clock.NONE or (samples.t_ns == NO_STAMP).any():
            stamped = (samples.t_ns != NO_STAMP) & (samples.clock is not Clock.NONE)
            self.unstamped += len(stamped) - int(stamped.sum())
            samples = part(samples, stamped)
        if len(samples.t_ns):
            self._fresh.append(samples)
            self.count += len(samples.t_ns)

    def next_due_ns(self, week: WeekReference) -> int | None:
        """Give when the next sample is due, or ``None`` if there is none to be had."""
        while self.count <= LOOKAHEAD and self.table.read_for(self):
            pass
        if not self.count:
            return None
        self._refresh(week)
        return int(self._due_ns[self._start])

    def take(self, limit_ns: int, week: WeekReference) -> Iterator[Samples]:
        """Give the samples that are due by ``limit_ns``, on GPS time."""
        while count := self._count_due(limit_ns, week):
            rows = slice(self._start, self._start + count)
            self.span = self.span or Span(int(self._due_ns[rows.start]), 0)
            self.span.last_ns = int(self._due_ns[rows.stop - 1])
            self._start, self.count = rows.stop, self.count - count
            yield self._kind(self._t_ns[rows], *(values[rows] for values in self._values))
            if count < MAX_RUN_SAMPLES:
                break

    def _count_due(self, limit_ns: int, week: WeekReference) -> int:
        while True:
            self._refresh(week)
            due = int(self._due_ns.searchsorted(limit_ns, "right")) - self._start
            count = max(0, min(due, MAX_RUN_SAMPLES))
            if count + LOOKAHEAD < self.count or not self.table.read_for(self):
                return count

    def _refresh(self, week: WeekReference) -> None:
        if not self._fresh and self._placed_by_ns == week.t_ns:
            return
        kept, fresh = slice(self._start, None), self._fresh
        parts = [[values[kept] for values in self._values]] if self._values else []
        parts += [readings_of(samples) for samples in fresh]
        self._values = [np.concatenate(column) for column in zip(*parts, strict=True)]
        self._stamps_ns = np.concatenate([self._stamps_ns[kept], *(run.t_ns for run in fresh)])
        on_gps = (np.full(len(run.t_ns), run.clock is Clock.GPS) for run in fresh)
        self._on_gps = np.concatenate([self._on_gps[kept], *on_gps])
        placed_ns = week.place(self._stamps_ns, Clock.TIME_OF_WEEK)
        self._t_ns = np.where(self._on_gps, self._stamps_ns, placed_ns)
        self._due_ns = np.maximum.accumulate(due_times(self._t_ns)) + self.offset_ns
        self._fresh, self._start, self._placed_by_ns = [], 0, week.t_ns


class Table:
    """A file of samples, read on demand into the queues of the sensors that share it."""

    def __init__(self, channel: Channel, measurements: Iterable[Measurement]) -> None:
        self.channel = channel
        self.queues: dict[str, SampleQueue] = {}
        self.ended = False
        self._measurements = iter(measurements)

    def read_for(self, queue: SampleQueue) -> bool:
        """Read on, unless the file has ended or a silent sensor would pile up IMU samples."""
        imu = self.queues.get("imu")
        if self.ended or (imu and imu is not queue and imu.count > MAX_BACKLOG_SAMPLES):
            return False
        measurement = next(self._measurements, None)
        if isinstance(measurement, Samples) and SENSOR_OF[type(measurement)] in self.queues:
            self.queues[SENSOR_OF[type(measurement)]].add(measurement)
        self.ended = measurement is None
        return not self.ended


class Merge:
    """Iterates over a receiver's stream with the samples in between, cut at its epochs.

    ``queues`` go out in their order, and before an epoch of the same time.
    """

    def __init__(
        self, receiver: Channel, stream: Iterable[Measurement], queues: list[SampleQueue]
    ) -> None:
        self.now_ns = 0
        """How far the stream has come: the time by which its latest measurement was due."""
        self._receiver, self._epochs, self._queues = receiver, ReadAhead(stream, _epoch_ns), queues

    def __iter__(self) -> Iterator[Measurement]:
        self._epochs.fill()
        if not self._epochs.stamps_ns:
            raise InputError(
                f"{self._receiver.address}: holds no epoch of raw observations "
                f"({self._receiver.holds()}); a u-blox receiver must log RXM-RAWX"
            )
        week = WeekReference(median_low(list(self._epochs.stamps_ns)[:LOOKAHEAD]))
        for measurement, due_ns in self._epochs.until():
            if isinstance(measurement, GnssEpoch):
                week.observe(measurement.t_receiver_ns)
                yield from self._samples_until(due_ns, week)
                self._refuse_ended_early(week)
            yield measurement
        self._refuse_not_begun(week)
        yield from self._samples_until(None, week)

    def _samples_until(self, epoch_ns: int | None, week: WeekReference) -> Iterator[Samples]:
        """Give runs that are short even without epochs, so that no sensor runs ahead."""
        while True:
            heads_ns = [t for q in self._queues if (t := q.next_due_ns(week)) is not None]
            limits_ns = [t_ns + MAX_RUN_NS for t_ns in heads_ns]
            if epoch_ns is not None:
                limits_ns.append(epoch_ns)
            if not limits_ns:
                return
            self.now_ns = limit_ns = min(limits_ns)
            for queue in self._queues:
                yield from queue.take(limit_ns, week)
            if limit_ns == epoch_ns:
                return

    def _refuse_ended_early(self, week: WeekReference) -> None:
        assert self._epochs.span is not None
        for queue in reversed(self._queues):
            ended = queue.table.ended and not queue.count
            if ended and (queue.span is None or queue.span.last_ns < self._epochs.span.first_ns):
                raise self._no_overlap(queue, week)

    def _refuse_not_begun(self, week: WeekReference) -> None:
        for queue in reversed(self._queues):
            if queue.span is None:
                raise self._no_overlap(queue, week)

    def _no_overlap(self, queue: SampleQueue, week: WeekReference) -> InputError:
        """Read both files to their ends, for their spans."""
        sensor = queue.sensor
        queue.table.queues = {sensor: queue}
        deque(queue.take(_NEVER, week), maxlen=0)
        table = queue.table.channel
        if queue.span is None and queue.unstamped:
            return InputError(
                f"{table.address}: its {queue.unstamped} {sensor} samples carry no GPS time or "
                "UTC, and a file has no times of arrival; replay the recording that "
                "`navfuse run` made"
            )
        if queue.span is None:
            return InputError(
                f"{table.address}: holds no {sensor} samples ({table.holds()}); "
                f"check [{sensor}.columns]"
            )
        deque(self._epochs.until(), maxlen=0)
        span = self._epochs.span
        return InputError(
            f"the files do not overlap in time: {self._receiver.address} spans {span}, and "
            f"{table.address} spans {queue.span}; check that they are of one recording, and check "
            f"{sensor}.columns.time_scale, {sensor}.columns.time_unit and {sensor}.time_offset_s"
        )
