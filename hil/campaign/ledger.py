"""The outcomes so far, one JSON line each, from which a campaign resumes."""

from contextlib import suppress
from pathlib import Path

import msgspec

from fusion.errors import InputError
from hil.campaign.outcome import Outcome
from hil.outputs.staged_file import writing_into


class Ledger:
    """``done`` starts with the runs that ended well: one that failed is tried again."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "runs.jsonl"
        self.done: dict[str, Outcome] = {}
        with writing_into(folder):
            self._path.touch()
            text = self._path.read_bytes()
        for line in text.splitlines():
            with suppress(msgspec.DecodeError, UnicodeDecodeError):  # cut short by a crash
                outcome = msgspec.json.decode(line, type=Outcome)
                if not outcome.figures.error:
                    self.done[outcome.key] = outcome
        if text and not text.endswith(b"\n"):
            self._append(b"")

    def add(self, outcome: Outcome) -> None:
        self.done[outcome.key] = outcome
        self._append(msgspec.json.encode(outcome))

    def _append(self, line: bytes) -> None:
        try:
            with self._path.open("ab") as file:
                file.write(line + b"\n")
        except OSError as error:
            raise InputError(f"{self._path}: cannot be written: {error.strerror}") from error
