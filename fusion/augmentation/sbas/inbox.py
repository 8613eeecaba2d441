"""Frames on their way to their satellite's broadcast: checked, and held until their time."""

from collections import Counter, deque

from fusion.augmentation.sbas import frames
from fusion.augmentation.sbas.broadcast import Broadcast
from fusion.augmentation.sbas.tables import GRID_MASK_LIFE_S
from fusion.earth.time import describe, to_ns
from fusion.gnss.signals import SYSTEM_STRIDE, System
from fusion.measurements import SbasFrame
from fusion.settings import SbasSettings

_MOST_WAITING = 20_000
_DUE_NS, _AHEAD_NS, _STALE_NS = to_ns(0.25), to_ns(60.0), to_ns(GRID_MASK_LIFE_S)
_SILENT_S = 20.0  # by then every UDREI has timed out


class Inbox:
    def __init__(self, settings: SbasSettings, counters: Counter[str]) -> None:
        self._settings, self._counters = settings, counters
        self._waiting: deque[SbasFrame] = deque(maxlen=_MOST_WAITING)
        self._broadcasts: dict[int, Broadcast] = {}
        self._others: set[int] = set()
        self._last_ns: int | None = None

    def take(self, frame: SbasFrame) -> None:
        if frame.sat // SYSTEM_STRIDE != System.SBAS:
            return
        if self._settings.prn in (None, _prn(frame)):
            self._waiting.append(frame)
            self._last_ns = frame.t_ns
        else:
            self._others.add(_prn(frame))

    def heard(self, t_ns: int) -> dict[int, Broadcast]:
        """Take in the frames up to a time, and give the broadcasts that go on, by PRN."""
        for _ in range(len(self._waiting)):
            frame = self._waiting.popleft()
            if not -_STALE_NS <= frame.t_ns - t_ns <= _AHEAD_NS:
                self._counters["sbas_of_another_time"] += 1
            elif frame.t_ns > t_ns + _DUE_NS:
                self._waiting.append(frame)
            else:
                self._deliver(frame, t_ns)
        earliest_s = t_ns * 1e-9 - _SILENT_S
        return {prn: each for prn, each in self._broadcasts.items() if each.last_s >= earliest_s}

    def silence(self) -> str:
        """Complete the words "waiting for", when nothing is heard."""
        prn = self._settings.prn
        what = f"messages from PRN {prn} (corrections.sbas.prn)" if prn else "SBAS messages"
        if self._last_ns is not None:
            return f"{what}; the last is of {describe(self._last_ns)}"
        if self._others:
            return f"{what}; there are some from {', '.join(map(str, sorted(self._others)))}"
        return f"{what}: let the receiver track and send them, or set corrections.source"

    def _deliver(self, frame: SbasFrame, t_ns: int) -> None:
        if not frames.is_intact(frame.bits):
            self._counters["sbas_bad_crc"] += 1
            return
        if (prn := _prn(frame)) not in self._broadcasts:
            self._broadcasts[prn] = Broadcast(self._settings.test_mode)
        is_new = self._broadcasts[prn].take(frame.bits, frame.t_ns * 1e-9, t_ns * 1e-9)
        self._counters["sbas_messages" if is_new else "sbas_out_of_order"] += 1


def _prn(frame: SbasFrame) -> int:
    return 100 + frame.sat % SYSTEM_STRIDE
