"""A ground station's GBAS records over ZeroMQ, as a port."""

import time
from contextlib import suppress

import zmq
from zmq.utils.monitor import recv_monitor_message

from drivers.port import Port

TOPIC = b"gbas"
REDIAL_S = 1.0
_LONGEST_MESSAGE_BYTES = 4096


def is_zmq(source: str) -> bool:
    return source.lower().startswith("zmq://")


class Connection:
    """Connects a socket, and can do so again.

    ZeroMQ reconnects by itself, but never after a refused handshake or an oversized message.
    """

    def __init__(self, socket: zmq.Socket, endpoint: str) -> None:
        self._socket, self._endpoint, self._is_broken = socket, endpoint, False
        address = f"inproc://connection-{id(self)}"
        socket.monitor(address, zmq.EVENT_CONNECTED | zmq.EVENT_DISCONNECTED)
        self._events = socket.context.socket(zmq.PAIR)
        self._events.rcvhwm = 0  # A full queue would stop ZeroMQ's own thread.
        self._events.connect(address)
        socket.connect(endpoint)

    def is_broken(self) -> bool:
        while self._events.poll(0):
            self._is_broken = recv_monitor_message(self._events)["event"] == zmq.EVENT_DISCONNECTED
        return self._is_broken

    def redial(self) -> None:
        """Read what is queued first: it would be lost."""
        with suppress(zmq.ZMQError):
            self._socket.disconnect(self._endpoint)
        self._socket.connect(self._endpoint)
        self._is_broken = False


class ZmqPort(Port):
    """Subscribes, and by itself finds a station again that starts later or restarts."""

    def __init__(self, host: str, port: int) -> None:
        self._context = zmq.Context()
        self._socket = socket = self._context.socket(zmq.SUB)
        socket.ipv6, socket.maxmsgsize = ":" in host, _LONGEST_MESSAGE_BYTES
        socket.heartbeat_ivl, socket.heartbeat_timeout = 1000, 5000  # a pulled cable is silent
        socket.subscribe(TOPIC)
        self._redial_s = 0.0
        try:
            endpoint = f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}"
            self._connection = Connection(socket, endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise OSError(error.strerror) from error
        self._descriptor = int(socket.getsockopt(zmq.FD))
        socket.getsockopt(zmq.EVENTS)  # The descriptor signals only changes since the last look.

    def fileno(self) -> int:
        return self._descriptor

    def read(self) -> bytes:
        try:
            data = self._queued()
            if self._connection.is_broken():
                if time.monotonic() < self._redial_s:
                    raise OSError("it breaks off each connection; check that it is a station")
                self._redial_s = time.monotonic() + REDIAL_S
                data += self._queued()
                self._connection.redial()
                data += self._queued()
        except zmq.ZMQError as error:
            raise OSError(error.strerror) from error
        return data

    def close(self) -> None:
        self._context.destroy(linger=0)

    def _queued(self) -> bytes:
        """Take all, since what is left would not be signalled again."""
        records = []
        while int(self._socket.getsockopt(zmq.EVENTS)) & zmq.POLLIN:
            records.append(self._socket.recv_multipart(zmq.NOBLOCK)[-1])
        return b"".join(records)
