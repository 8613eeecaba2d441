"""Takes a device through its driver's commands, one at a time, without ever waiting."""

from collections import deque
from collections.abc import Callable

from drivers.configuration import Command, Plan
from fusion.earth.time import NS_PER_S
from fusion.solution import Severity

REPLY_NS = NS_PER_S
ATTEMPTS = 3
_MOST_HEARD_BYTES = 1 << 16
_BITS_PER_BYTE = 10


class Configuring:
    """One connection's exchange. It only listens in: the driver gets every byte as well."""

    def __init__(
        self,
        plan: Plan,
        baud: int | None,
        write: Callable[[bytes], int],
        tell: Callable[[str, Severity, str], None],
    ) -> None:
        self._commands = deque(plan.commands)
        self._write, self._tell = write, tell
        self._heard = self._unsent = b""
        self._attempts = self._due_ns = 0
        self._failed = False
        if baud and (needed := plan.bytes_per_s * _BITS_PER_BYTE) > baud:
            text = f"cannot carry its messages at {baud} baud: they take about {needed:.0f}"
            tell("baud_too_low", Severity.WARNING, f"{text}; raise the device's rate and `baud`")

    @property
    def done(self) -> bool:
        return not self._commands

    def hear(self, data: bytes) -> None:
        if self._commands and self._attempts:
            self._heard = (self._heard + data)[-_MOST_HEARD_BYTES:]

    def tend(self, now_ns: int) -> None:
        """Judge what was heard and send what is due. ``OSError`` means that the port is gone."""
        if self._commands and self._attempts:
            verdict = self._commands[0].judge(self._heard)
            if verdict is not None or (self._attempts == ATTEMPTS and now_ns >= self._due_ns):
                self._settle(self._commands.popleft(), verdict)
        if self._commands and (not self._attempts or now_ns >= self._due_ns):
            self._unsent = self._unsent or self._commands[0].data
            self._attempts, self._due_ns = self._attempts + 1, now_ns + REPLY_NS
        if self._unsent:
            self._unsent = self._unsent[self._write(self._unsent) :]

    def _settle(self, command: Command, accepted: bool | None) -> None:
        self._heard, self._unsent, self._attempts = b"", b"", 0
        if not accepted and command.otherwise:
            self._commands.extendleft(reversed(command.otherwise))
        elif not accepted and not command.optional:
            self._failed = True
            text = f"refused {command.title}"
            if accepted is None:
                text = f"did not answer {command.title}; check the wire to it and the baud rate"
            self._tell("configure_failed", Severity.WARNING, text)
        if not self._commands and not self._failed:
            self._tell("configured", Severity.INFO, "is configured")
