"""A client for NTRIP versions 1 and 2: ``ntrip://user:password@host:port/mount``."""

import base64
import re
import socket
import time
from dataclasses import dataclass, field
from difflib import get_close_matches
from urllib.parse import quote, unquote, urlsplit

from drivers.port import Port, keep_alive
from fusion.errors import InputError

DEFAULT_PORT = 2101
ANSWER_S = 10.0
MAX_HEADER_BYTES = 16_384
_MAX_TABLE_BYTES = 1 << 20
_MAX_SIZE_LINE_BYTES = 256
_VERSION_REFUSED = (400, 501, 505)
_PASSWORD = re.compile(r"(ntrip:/+[^:\n]*:|:/+[^:\s]*:).*@", re.IGNORECASE)


def is_ntrip(source: str) -> bool:
    return source.lower().startswith("ntrip://")


def without_password(text: str) -> str:
    """Mask the password of an address anywhere in ``text``."""
    return _PASSWORD.sub(r"\1***@", text)


@dataclass(frozen=True, slots=True)
class Mount:
    """A stream on a caster."""

    host: str
    port: int
    name: str
    login: str = field(repr=False)
    """``user:password``, or empty."""

    @classmethod
    def parse(cls, source: str) -> "Mount":
        # Split at the last @ first, so that a password may hold @, /, ? and # as they are.
        login, _, place = source.partition("://")[2].rpartition("@")
        try:
            url = urlsplit(f"//{place}")
            if url.hostname and url.port != 0 and (name := unquote(url.path.strip("/"))):
                login += ":" if login and ":" not in login else ""
                return cls(url.hostname, url.port or DEFAULT_PORT, name, unquote(login))
        except ValueError:
            pass
        raise InputError("write ntrip://user:password@host:port/mount, with a port up to 65535")

    def request(self, version: int) -> bytes:
        host = f"[{self.host}]" if ":" in self.host else self.host.encode("idna").decode()
        lines = [f"GET /{quote(self.name)} HTTP/1.{version - 1}", "User-Agent: NTRIP navfuse"]
        if version == 2:
            lines += [f"Host: {host}:{self.port}", "Ntrip-Version: Ntrip/2.0", "Connection: close"]
        if self.login:
            lines.append(f"Authorization: Basic {base64.b64encode(self.login.encode()).decode()}")
        return "\r\n".join([*lines, "", ""]).encode()


class Dechunker:
    """Undoes HTTP's chunked transfer, and gives each byte as soon as it comes."""

    def __init__(self) -> None:
        self.ended = ""
        """Why no more can come, if so."""
        self._line = b""
        self._remaining = 0

    def feed(self, data: bytes) -> bytes:
        data, self._line = self._line + data, b""
        pieces, position = [], 0
        while position < len(data) and not self.ended:
            if self._remaining:
                pieces.append(data[position : position + self._remaining])
                position += len(pieces[-1])
                self._remaining -= len(pieces[-1])
            elif (end := data.find(b"\n", position, position + _MAX_SIZE_LINE_BYTES)) >= 0:
                self._start_chunk(data[position:end].partition(b";")[0].strip())
                position = end + 1
            elif len(data) - position < _MAX_SIZE_LINE_BYTES:
                self._line = data[position:]
                break
            else:
                self.ended = "the caster's chunked transfer is malformed"
        return b"".join(pieces)

    def _start_chunk(self, size: bytes) -> None:
        if re.fullmatch(rb"[0-9a-fA-F]+", size):
            self._remaining = int(size, 16)
            self.ended = "" if self._remaining else "the caster ended the stream"
        elif size:
            self.ended = "the caster's chunked transfer is malformed"


class NtripPort(Port):
    """Opening waits for the caster's answer, so do that in a thread."""

    def __init__(self, source: str) -> None:
        self._mount = Mount.parse(source)
        self._chunks: Dechunker | None = None
        if not (self._open(version=2) or self._open(version=1)):
            raise OSError("the caster understands neither an NTRIP 2 nor an NTRIP 1 request")

    def fileno(self) -> int:
        return self._socket.fileno()

    def read(self) -> bytes:
        try:
            data = self._socket.recv(1 << 16)
        except BlockingIOError:
            return b""
        if not data:
            raise OSError("the caster closed the connection")
        if self._chunks and not (data := self._chunks.feed(data)) and self._chunks.ended:
            raise OSError(self._chunks.ended)
        return data

    def close(self) -> None:
        self._socket.close()

    def _open(self, version: int) -> bool:
        """Ask for the stream; false if the caster does not speak this version."""
        accepted = False
        self._socket = socket.create_connection((self._mount.host, self._mount.port), ANSWER_S)
        self._deadline_s = time.monotonic() + ANSWER_S
        try:
            keep_alive(self._socket, idle_s=6, interval_s=3)  # Mobile networks stall for seconds.
            self._socket.sendall(self._mount.request(version))
            accepted = self._read_answer()
            self._socket.setblocking(False)
        except TimeoutError:
            raise OSError(f"the caster did not answer in {ANSWER_S:g} s") from None
        finally:
            if not accepted:
                self.close()
        return accepted

    def _read_answer(self) -> bool:
        line = self._read_until(rb"\n", MAX_HEADER_BYTES).lower()
        if line.startswith(b"icy 200"):
            return True
        if line.startswith(b"sourcetable"):
            raise self._no_such_mount()
        http = re.match(rb"http/1\.\d +(\d{3})", line)
        status = int(http[1]) if http else 401 if b"bad password" in line else None
        if status is None:
            raise OSError("the server does not answer as an NTRIP caster; check the port")
        if status in _VERSION_REFUSED:
            return False
        if status in (401, 403):
            if self._mount.login:
                raise OSError("the caster refused the user name or password for this mount point")
            raise OSError("the caster needs a user name and password")
        if status == 404:
            raise self._no_such_mount()
        if status != 200:
            raise OSError(f"the caster answered with HTTP status {status}")
        header = self._read_until(rb"(\A|\n)\r?\n", MAX_HEADER_BYTES).lower()
        if b"gnss/sourcetable" in header:
            raise self._no_such_mount()
        if b"text/html" in header:
            raise OSError("the server answered with a web page, not a stream; check the port")
        if re.search(rb"transfer-encoding:[^\n]*chunked", header):
            self._chunks = Dechunker()
        return True

    def _read_until(self, end: bytes, limit: int, step: int = 1) -> bytes:
        """By default go byte by byte, which leaves all of the stream for ``select`` to see."""
        text, pattern = bytearray(), re.compile(end)
        while len(text) < limit and not pattern.search(text, max(len(text) - step - 16, 0)):
            if (left_s := self._deadline_s - time.monotonic()) <= 0:
                raise TimeoutError
            self._socket.settimeout(left_s)
            if not (data := self._socket.recv(step)):
                break
            text += data
        return bytes(text)

    def _no_such_mount(self) -> OSError:
        try:
            table = self._read_until(b"ENDSOURCETABLE", _MAX_TABLE_BYTES, step=4096)
        except OSError:
            table = b""
        names = {name.upper(): name for name in re.findall(r"STR;([\w.-]+);", ascii(table))}
        close = get_close_matches(self._mount.name.upper(), names, n=3)
        hint = f" (it lists {', '.join(names[name] for name in close)})" if close else ""
        return OSError(f"the caster has no mount point {self._mount.name}, or it is down{hint}")
