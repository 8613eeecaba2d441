"""The sink that records a live run."""

import os
import time
import uuid
from collections import Counter
from collections.abc import Iterator
from contextlib import AbstractContextManager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import msgspec

from fusion.earth.time import NS_PER_S
from fusion.errors import InputError
from fusion.solution import Event, Severity
from hil.config import Rig
from hil.outputs.messages import messages, plain
from hil.outputs.publisher import SCHEMA
from hil.recording import layout
from hil.recording.layout import RAW, SEQUENCE_SPAN, Batch, Cache, Entry, Head
from hil.recording.schemas import schemas
from hil.recording.setup import attachments
from hil.recording.spool import Spool
from hil.sinks import Published

CHUNK_NS = NS_PER_S // 4
SLOW_NS = 2 * NS_PER_S
BACKLOG_BYTES = 64 << 20
"""The most that waits for the disk. Past a quarter, only what a replay cannot work out is kept."""
_REPEAT_NS = 30 * NS_PER_S
_RESTART_NS = 2 * NS_PER_S
_PATIENCE_S = 5.0


class Recorder(AbstractContextManager["Recorder"]):
    """Records to ``output.log_dir``. Use it in a ``with``, and call ``tend`` often.

    It reads no steady clock after ``start_ns``: an output is dated by the input that caused it.
    """

    def __init__(
        self,
        rig: Rig,
        start_ns: int,
        warm_start: bytes | None = None,
        backlog_bytes: int = BACKLOG_BYTES,
    ) -> None:
        self._offset_ns = time.time_ns() - start_ns
        self._head = _head(rig, start_ns, self._offset_ns, warm_start)
        self.path = Path(layout.part_path(self._head.stem, 1))
        self.is_whole = True
        self._backlog_bytes = backlog_bytes + sum(len(each[2]) for each in self._head.attachments)
        self._entries: list[Entry] = []
        self._encoder = msgspec.json.Encoder(enc_hook=plain)
        self._counts: Counter[str] = Counter()
        self._lost_bytes = self._lost_outputs = 0
        self._state, self._losing = "ok", False
        self._spool = Spool(self._head, start_ns)
        self._spool.drain(_PATIENCE_S)
        self._now_ns = self._due_ns = self._told_ns = self._started_ns = start_ns

    def __exit__(self, *_: object) -> None:
        self._send()
        self.is_whole = self._spool.close(_PATIENCE_S) and self.is_whole

    def receive(self, name: str, data: bytes, arrival_ns: int) -> None:
        """Take a port's bytes, before the node does: they may be what breaks it."""
        self._now_ns = arrival_ns
        self._add(RAW + name, self._next(RAW), data)

    def write(self, output: Published) -> None:
        for topic, body in messages(output):
            seq = self._next(topic)
            self._add(topic, seq, self._encoder.encode({"schema": SCHEMA, "seq": seq, **body}))

    def save(self, path: Path, content: bytes) -> None:
        """Have the writer replace the ephemeris cache."""
        if self._state == "ok":
            self._spool.send(Cache(str(path), content), self._now_ns)

    def tend(self, now_ns: int) -> list[Event]:
        """Hand over a chunk if one is due, and tell how the disk keeps up."""
        self._now_ns = now_ns
        if now_ns < self._due_ns:
            return []
        self._due_ns = now_ns + CHUNK_NS
        self._spool.pump()
        self._send()
        self._spool.pump()
        return list(self._watch())

    def status(self) -> dict[str, Any]:
        return {
            "path": str(self.path),
            "state": self._state,
            "backlog_bytes": self._spool.held_bytes,
            "lost_bytes": self._lost_bytes,
            "lost_outputs": self._lost_outputs,
        }

    def _next(self, counter: str) -> int:
        self._counts[counter] += 1
        return self._counts[counter] - 1

    def _add(self, topic: str, sequence: int, data: bytes) -> None:
        self._entries.append(
            (topic, self._now_ns + self._offset_ns, sequence % SEQUENCE_SPAN, data)
        )

    def _send(self) -> None:
        entries, self._entries = self._entries, []
        held_bytes = self._spool.held_bytes
        # Once full, wait for real room: one gap is better than many.
        self._losing = held_bytes > self._backlog_bytes // (2 if self._losing else 1)
        if self._losing:
            self._lost_bytes += sum(len(each[3]) for each in entries if each[0].startswith(RAW))
            self._lost_outputs += sum(not each[0].startswith(RAW) for each in entries)
            self.is_whole = False
            return
        if held_bytes > self._backlog_bytes // 4:
            kept = [each for each in entries if each[0] not in ("nav", "integrity")]
            self._lost_outputs += len(entries) - len(kept)
            entries = kept
        if entries:
            self._spool.send(Batch(entries), self._now_ns)

    def _watch(self) -> Iterator[Event]:
        state, text = self._diagnosis()
        if state != self._state or (state != "ok" and self._now_ns > self._told_ns + _REPEAT_NS):
            self._state, self._told_ns = state, self._now_ns
            severity = {"ok": Severity.INFO, "slow": Severity.WARNING}.get(state, Severity.ERROR)
            yield Event(None, f"recording_{state}", severity, f"the recording {self.path} {text}")
        if self._spool.process.returncode and self._now_ns > self._started_ns + _RESTART_NS:
            self.is_whole, self._started_ns = False, self._now_ns
            try:
                dead, self._spool = self._spool, Spool(self._head, self._now_ns)
            except OSError:
                return
            dead.close(0)

    def _diagnosis(self) -> tuple[str, str]:
        cause = self._spool.problem
        lag_ns = self._spool.lag_ns(self._now_ns)
        if self._spool.process.poll() is not None:
            return "losing", "has lost its writing process; a new one goes on in the next part"
        if self._losing:
            return "losing", f"is losing data: {cause or 'the disk is too slow'}"
        if cause:
            return "blocked", f"cannot be written: {cause}; data waits in memory, so make room"
        if lag_ns > SLOW_NS // (1 if self._state == "ok" else 4):
            return "slow", f"is {lag_ns / NS_PER_S:.0f} s behind; data waits in memory for the disk"
        return "ok", "is up to date again" + ("" if self.is_whole else ", with a gap")


def _format(rig: Rig) -> int:
    """Give the oldest that holds this flight."""
    if rig.settings.corrections.method != "none":
        return layout.FORMAT
    has_weather = rig.files["baro.weather"]
    return layout.FORMAT_WITHOUT_CORRECTIONS if has_weather else layout.FORMAT_WITHOUT_WEATHER


def _head(rig: Rig, start_ns: int, offset_ns: int, warm_start: bytes | None) -> Head:
    folder, flight = rig.log_dir, uuid.uuid4().hex
    remedy = "give another output.log_dir, or set output.record = false"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made: {error.strerror}; {remedy}") from error
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"{folder}: cannot be written; {remedy}")
    # A computer with no battery may start at the same time twice.
    name = f"{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}-{flight[:6]}"
    metadata = {
        "format": str(_format(rig)),
        "version": version("navfuse"),
        "flight": flight,
        "clock_offset_ns": str(offset_ns),
    }
    part_bytes = round(rig.settings.output.log_part_mb * 1e6)
    held = attachments(rig, warm_start)
    return Head(str(folder / name), part_bytes, start_ns + offset_ns, metadata, held, schemas())
