"""``navfuse run`` in a process of its own, and a subscriber to it."""

import select
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import msgspec
import zmq

from fusion.errors import InputError

_READY = "ready: publishing on "
_STOP_S = 20.0
_LONGEST_RUN_S = 1800  # so that it ends by itself if the demo is killed


class NodeProcess(AbstractContextManager["NodeProcess"]):
    """Publishes on a free loopback port. Use it in a ``with``, which never leaves it running."""

    def __init__(self, rig: Path, solution: Path, log: Path) -> None:
        self.endpoint: str | None = None
        self._log = log
        # -P keeps a folder named hil in the working directory from being imported.
        command = [sys.executable, "-P", "-m", "hil.cli", "run", str(rig), "--out", str(solution)]
        command += ["--set", "output.endpoint=tcp://127.0.0.1:*", f"--duration={_LONGEST_RUN_S}"]
        command += ["--set", "output.log_dir=.", "--set", "gnss.warm_start=false"]
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.SUB)
        self._socket.subscribe(b"")
        with log.open("wb") as errors:
            self._process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=errors, text=True
            )

    def __exit__(self, *_: object) -> None:
        try:
            self._end(2.0)
        finally:
            self._context.destroy(linger=0)

    def listen(self, timeout_s: float) -> Iterator[tuple[str, dict[str, Any]]]:
        """Give the messages that have come, waiting this long for the first."""
        if self.endpoint is None:
            self._subscribe_when_ready(timeout_s)
        elif self._socket.poll(round(1000 * timeout_s)):
            while self._socket.poll(0):
                topic, body = self._socket.recv_multipart()
                yield topic.decode(), msgspec.json.decode(body)
        elif self._process.poll() is not None:
            raise self._failure()

    def stop(self) -> None:
        """End the run as Ctrl-C would, with its files complete."""
        self._end(_STOP_S)
        if self._process.returncode:
            raise self._failure()

    def _subscribe_when_ready(self, timeout_s: float) -> None:
        assert self._process.stdout is not None
        if select.select([self._process.stdout], [], [], timeout_s)[0]:
            line = self._process.stdout.readline()
            if not line.startswith(_READY):
                raise self._failure()
            self.endpoint = line.removeprefix(_READY).strip()
            self._socket.connect(self.endpoint)

    def _end(self, patience_s: float) -> None:
        if self._process.stdout and not self._process.stdout.closed:
            self._process.send_signal(signal.SIGTERM)
            try:
                self._process.communicate(timeout=patience_s)
            except subprocess.TimeoutExpired:
                pass
            finally:
                self._process.kill()
                self._process.wait()

    def _failure(self) -> InputError:
        self._end(_STOP_S)
        last_words = self._log.read_text(errors="replace").strip().rpartition("\n")[2]
        return InputError(f"the node stopped with status {self._process.returncode}: {last_words}")
