"""Where bytes come from: files, serial devices, TCP servers and NTRIP casters."""

import errno
import os
import socket
import stat
import zlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO
from urllib.parse import urlsplit

from drivers.files.expansion import expanded, limited
from drivers.ntrip import NtripPort, is_ntrip
from drivers.port import Port, keep_alive
from drivers.serial_line import close_serial, open_serial
from drivers.zmq_port import ZmqPort, is_zmq
from fusion.errors import InputError

READ_BYTES = 1 << 16
_GZIP_MAGIC = b"\x1f\x8b"
_GZIP_WINDOW = 16 + zlib.MAX_WBITS


def is_tcp(source: str) -> bool:
    return source.lower().startswith("tcp://")


def is_network(source: str) -> bool:
    return is_tcp(source) or is_ntrip(source) or is_zmq(source)


def is_device(source: str) -> bool:
    """Tell a serial device, plugged in or not, from a file."""
    try:
        return stat.S_ISCHR(os.stat(source).st_mode)
    except OSError:
        return source.startswith("/dev/")


def tcp_address(source: str) -> tuple[str, int]:
    """Split ``tcp://host:port``."""
    try:
        url = urlsplit(source)
        if url.hostname and url.port and not url.path.strip("/"):
            return url.hostname, url.port
    except ValueError:
        pass
    raise InputError(f"{source!r} is not tcp://host:port with a port from 1 to 65535")


class FileReader:
    """A file in chunks of at most ``read_bytes``, unpacked if it is gzip, .Z or Hatanaka."""

    def __init__(self, path: str | Path, read_bytes: int = READ_BYTES) -> None:
        self.path = Path(path)
        self.errors: Counter[str] = Counter()
        self.fraction_read = 0.0
        self._read_bytes = read_bytes

    def __iter__(self) -> Iterator[bytes]:
        try:
            with self.path.open("rb") as file:
                magic = file.read(len(_GZIP_MAGIC))
                chunks = self._stored(file, magic)
                name, status = str(self.path), os.fstat(file.fileno())
                chunks = self._unpacked(chunks) if magic == _GZIP_MAGIC else chunks
                chunks = expanded(chunks, name, self.errors, self._read_bytes)
                is_sized = stat.S_ISREG(status.st_mode)
                yield from limited(chunks, name, status.st_size) if is_sized else chunks
        except OSError as error:
            raise InputError(f"{self.path}: cannot be read: {error.strerror}") from error

    def _stored(self, file: BinaryIO, head: bytes) -> Iterator[bytes]:
        size, done = os.fstat(file.fileno()).st_size, 0
        while chunk := head + file.read(self._read_bytes):
            head, done = b"", done + len(chunk)
            self.fraction_read = done / max(size, done)
            yield chunk

    def _unpacked(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        """Give all that a gzip file holds, also one that is cut or has several members."""
        member = None
        for packed in chunks:
            while True:
                if member is None:
                    if not (packed := packed.lstrip(b"\0")):  # padding between members
                        break
                    member = zlib.decompressobj(_GZIP_WINDOW)
                before = member.copy()
                try:
                    data = member.decompress(packed, self._read_bytes)
                except zlib.error:
                    self.errors["gzip_damaged"] += 1
                    yield from _up_to_damage(before, packed)
                    return
                if data:
                    yield data
                if member.eof:
                    packed, member = member.unused_data, None
                elif not (packed := member.unconsumed_tail) and not data:
                    break
        if member is not None:
            self.errors["gzip_cut_short"] += 1


def _up_to_damage(member: "zlib._Decompress", packed: bytes) -> Iterator[bytes]:
    """Go byte by byte, since zlib drops the whole output of a call that fails."""
    data = bytearray()
    try:
        data += member.decompress(b"")
        for index in range(len(packed)):
            data += member.decompress(packed[index : index + 1])
    except zlib.error:
        pass
    if data:
        yield bytes(data)


def open_port(source: str, baud: int, attempt: int = 0) -> Port:
    """Open a port, or raise ``OSError``. Successive attempts go through a host's addresses."""
    if is_ntrip(source):
        return NtripPort(source)
    if is_zmq(source):
        return ZmqPort(*tcp_address(source))
    return _TcpPort(source, attempt) if is_tcp(source) else _SerialPort(source, baud)


def explain(error: OSError) -> str:
    """Say why a port failed, with the remedy where there is a usual one."""
    if error.errno == errno.EACCES:
        return "permission denied; add your user to the device's group (often dialout)"
    if error.errno in (errno.EAGAIN, errno.EBUSY):
        return "another program has it open"
    if error.errno is not None and error.errno > 0:
        return os.strerror(error.errno).lower()
    return error.strerror or str(error)


def _read_ready(descriptor: int) -> bytes:
    try:
        data = os.read(descriptor, 1 << 16)
    except BlockingIOError:
        return b""
    if not data:
        raise OSError("the other end closed it")
    return data


class _SerialPort(Port):
    def __init__(self, device: str, baud: int) -> None:
        self._serial = open_serial(device, baud)
        try:
            self._serial.set_low_latency_mode(True)  # or a USB adapter holds bytes for 16 ms
        except (ValueError, NotImplementedError):
            pass  # Many devices have no such timer.

    def fileno(self) -> int:
        return self._serial.fileno()

    def read(self) -> bytes:
        return _read_ready(self.fileno())

    def close(self) -> None:
        close_serial(self._serial)


class _TcpPort(Port):
    def __init__(self, source: str, attempt: int) -> None:
        addresses = socket.getaddrinfo(*tcp_address(source), type=socket.SOCK_STREAM)
        family, kind, protocol, _, address = addresses[attempt % len(addresses)]
        self._socket = socket.socket(family, kind, protocol)
        self._socket.setblocking(False)
        keep_alive(self._socket, idle_s=2, interval_s=1)
        code = self._socket.connect_ex(address)
        if code not in (0, errno.EINPROGRESS):
            self.close()
            raise OSError(code, os.strerror(code))
        self.connecting = True

    def fileno(self) -> int:
        return self._socket.fileno()

    def connect(self) -> None:
        if code := self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
            raise OSError(code, os.strerror(code))
        self.connecting = False

    def read(self) -> bytes:
        return _read_ready(self.fileno())

    def close(self) -> None:
        self._socket.close()
