"""Sensor stamps to GPS time."""

from collections import deque
from dataclasses import replace

import numpy as np

from drivers.samples import Samples, part
from fusion.earth.time import NS_PER_S, WEEK_NS
from fusion.errors import InputError
from fusion.measurements import NO_STAMP, Clock, GnssEpoch, Measurement
from fusion.numerics.arrays import Ints

MAX_HELD_SAMPLES = 4096
_REFERENCE_SLACK_NS = 3600 * NS_PER_S


class WeekReference:
    """A GPS time near the present, which says what week a time of week is in.

    It moves seldom, and only where two epochs in a row agree, so a wild epoch leaves it alone.
    """

    def __init__(self, t_ns: int) -> None:
        self.t_ns = self._last_epoch_ns = t_ns

    def observe(self, epoch_ns: int) -> None:
        step_ns, self._last_epoch_ns = abs(epoch_ns - self._last_epoch_ns), epoch_ns
        if step_ns <= _REFERENCE_SLACK_NS < abs(epoch_ns - self.t_ns):
            self.t_ns = epoch_ns

    def place(self, t_ns: Ints, clock: Clock) -> Ints:
        """Give stamps on ``clock`` as GPS time."""
        if clock is Clock.GPS:
            return t_ns
        return t_ns + (self.t_ns - t_ns + WEEK_NS // 2) // WEEK_NS * WEEK_NS


class TimeBase:
    """Puts measurements on GPS time as they come. Samples wait for the first epoch's week."""

    def __init__(self) -> None:
        self.dropped = 0
        self.held = 0
        self._waiting: deque[Samples] = deque()
        self._week: WeekReference | None = None

    def convert(self, measurement: Measurement) -> list[Measurement]:
        """Give what the navigator can take now."""
        if isinstance(measurement, GnssEpoch):
            if self._week is not None:
                self._week.observe(measurement.t_receiver_ns)
                return [measurement]
            self._week = week = WeekReference(measurement.t_receiver_ns)
            released = [_on_gps_time(samples, week) for samples in self._waiting]
            self._waiting.clear()
            self.held = 0
            return [*released, measurement]
        if not isinstance(measurement, Samples) or measurement.clock is Clock.GPS:
            return [measurement]
        if measurement.clock is Clock.NONE:
            raise InputError("samples without GPS time need their times of arrival")
        if self._week is not None:
            return [_on_gps_time(measurement, self._week)]
        self._hold(measurement)
        return []

    def with_week(self, samples: Samples) -> Samples | None:
        """Place times of week, or give ``None`` while no epoch has said which week it is."""
        if samples.clock is not Clock.TIME_OF_WEEK:
            return samples
        return None if self._week is None else _on_gps_time(samples, self._week)

    def _hold(self, samples: Samples) -> None:
        self._waiting.append(samples)
        self.held += len(samples.t_ns)
        while (excess := self.held - MAX_HELD_SAMPLES) > 0:
            oldest = self._waiting.popleft()
            count = min(excess, len(oldest.t_ns))
            if count < len(oldest.t_ns):
                self._waiting.appendleft(part(oldest, slice(count, None)))
            self.held -= count
            self.dropped += count


def _on_gps_time(samples: Samples, week: WeekReference) -> Samples:
    t_ns = np.where(samples.t_ns == NO_STAMP, NO_STAMP, week.place(samples.t_ns, samples.clock))
    return replace(samples, t_ns=t_ns, clock=Clock.GPS)
