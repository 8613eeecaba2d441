"""What has been heard from a node, and how much of it still holds."""

import math
from collections import deque

from fusion.earth.time import WEEK_S
from hil.monitor.delay import Delay
from hil.subscriber import Event, Integrity, Message, Nav, Status

QUIET_S = 2.5
"""The longest that any message counts as current."""
_SHORTEST_LIFE_S = 0.5
_LATE_S = 0.25
_LIFE_STEPS = 1.5
_EVENTS_KEPT = 200
_FLAGS = ("warning", "caution")


class Watch:
    """``nav``, ``epoch`` and ``status`` are ``None`` once old. Times are steady seconds."""

    def __init__(self, endpoint: str, now_s: float) -> None:
        self.endpoint = endpoint
        self.nav: Nav | None = None
        self.epoch: Integrity | None = None
        self.status: Status | None = None
        self.last_nav: Nav | None = None
        self.events: deque[Event] = deque(maxlen=_EVENTS_KEPT)
        self.flags: dict[str, str] | None = None
        """``caution`` or ``warning`` by cause; ``None`` if the node does not say."""
        self.missed = 0
        self._now_s = self._started_s = now_s
        self._heard_s: dict[type[Message], float] = {}
        self._nav_life_s = QUIET_S
        self._delay = Delay()
        self._delays_s: dict[type[Message], float] = {}

    def hear(self, message: Message, now_s: float) -> None:
        self._heard_s[type(message)] = now_s
        self._delays_s[type(message)] = self._delay.of(message, now_s)
        match message:
            case Nav():
                if last := self.last_nav:
                    weeks = message.gps_week - last.gps_week
                    step_s = weeks * WEEK_S + message.gps_tow_s - last.gps_tow_s
                    self._nav_life_s = min(QUIET_S, max(_SHORTEST_LIFE_S, _LIFE_STEPS * step_s))
                self.nav = self.last_nav = message
            case Integrity():
                self.epoch = message
            case Status():
                self.status, self.flags = message, None
                if up := message.navigator.get("flags"):
                    self.flags = {cause: kind for kind in _FLAGS for cause in up.get(kind, ())}
            case Event():
                self.events.append(message)
                # A flag cannot wait for the next status.
                cause = str(message.details.get("cause"))
                if message.kind in _FLAGS:
                    self.flags = (self.flags or {}) | {cause: message.kind}
                elif message.kind == "flag_cleared" and self.flags:
                    self.flags.pop(cause, None)

    def advance(self, now_s: float) -> None:
        """Forget what has grown old."""
        self._now_s = now_s
        if self.age_s(Nav) > self._nav_life_s:
            self.nav = None
        if self.age_s(Integrity) > QUIET_S:
            self.epoch = None
        if self.age_s(Status) > QUIET_S:
            self.status = None
            self.flags = None if self.age_s(Event) > QUIET_S else self.flags

    def age_s(self, kind: type[Message]) -> float:
        """Count from when it was sent, as far as that shows."""
        heard_s = self._heard_s.get(kind, self._started_s)
        return self._now_s - heard_s + self._delays_s.get(kind, 0.0)

    def trouble(self) -> tuple[str, str] | None:
        """Give a heading and a sentence if there is no current solution."""
        if self.nav:
            return None
        silence_s = self._now_s - max(self._heard_s.values(), default=self._started_s)
        if not self._heard_s:
            hint = "; is the node running, and does it need --key?" if silence_s > QUIET_S else ""
            return "WAITING", f"nothing heard yet{hint}"
        if silence_s > QUIET_S:
            return "NODE QUIET", f"nothing heard for {silence_s:.0f} s"
        delay_s = self._delays_s[max(self._heard_s, key=self._heard_s.__getitem__)]
        if delay_s > _LATE_S:
            return "DELAYED", f"messages come {math.ceil(delay_s)} s late: the link is too slow"
        if waiting := self.status and self.status.navigator.get("waiting"):
            return "NO FIX", str(waiting)
        if self.last_nav:
            return "NO SOLUTION", f"the last came {self.age_s(Nav):.0f} s ago"
        return "NO SOLUTION", "none has come yet"
