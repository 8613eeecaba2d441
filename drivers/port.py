"""What every live source is, and what those on a socket share."""

import socket
from typing import Protocol

_PROBES = 3


class Port(Protocol):
    """A live source for a ``select`` loop. Once opened, none of its calls blocks.

    ``OSError`` from any of them means that the port is gone.
    """

    connecting: bool = False
    """While true, wait until the port is writable and then call ``connect``."""

    def fileno(self) -> int: ...

    def connect(self) -> None:
        self.connecting = False

    def read(self) -> bytes:
        """Give the bytes that have arrived."""
        ...

    def close(self) -> None: ...


def keep_alive(connection: socket.socket, idle_s: int, interval_s: int) -> None:
    """Probe an idle connection: a pulled cable or a lost radio link sends no goodbye."""
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    options = {"TCP_KEEPIDLE": idle_s, "TCP_KEEPINTVL": interval_s, "TCP_KEEPCNT": _PROBES}
    for option, value in options.items():
        if hasattr(socket, option):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)
