"""The file beside a CSV that gives a report its satellites, biases and events."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import msgspec

from fusion.earth.time import NS_PER_S
from fusion.operations import resolve_operation
from fusion.settings import Settings
from fusion.solution import IntegrityReport, Solutions
from hil.outputs.columns import week_and_tow
from hil.outputs.messages import Body, messages, plain
from hil.outputs.staged_file import StagedFile
from hil.sinks import Published, Status

_BATCH_BYTES = 1 << 18


def details_path(csv_path: str | os.PathLike[str]) -> Path:
    """Give ``X.details.jsonl`` for ``X.csv`` or ``X.csv.gz``, and any other name with it added."""
    path = Path(csv_path).resolve()
    return path.parent / f"{path.name.removesuffix('.gz').removesuffix('.csv')}.details.jsonl"


class DetailsFile(StagedFile):
    """Writes one JSON object a line, each with its ``topic``. A pipe or device gets none."""

    def __init__(
        self, csv_path: str | Path, inputs: Iterable[str] = (), live: bool = False
    ) -> None:
        is_stream = os.path.exists(csv_path) and not os.path.isfile(csv_path)
        super().__init__(os.devnull if is_stream else details_path(csv_path), inputs, live)
        self._encoder = msgspec.json.Encoder(enc_hook=plain)
        self._navigator_status: Callable[[], dict[str, Any]] | None = None
        self._second: int | None = None

    def follow(self, settings: Settings, navigator_status: Callable[[], dict[str, Any]]) -> None:
        """Sample the navigator by GPS time: a replay outruns the status of the wall clock."""
        self._navigator_status = navigator_status
        limits = resolve_operation(settings.integrity)
        name = settings.integrity.operation
        self._add("run", {"operation": name, "hal_m": limits.hal_m, "val_m": limits.val_m})

    def write(self, output: Published) -> None:
        if not isinstance(output, Solutions | Status):
            for topic, body in messages(output):
                self._add(topic, body)
        if isinstance(output, IntegrityReport) and self._navigator_status:
            second, self._second = self._second, output.t_ns // NS_PER_S
            if second != self._second:
                status = {**week_and_tow(output.t_ns), "navigator": self._navigator_status()}
                self._add("status", status)
        if len(self._gathered) >= _BATCH_BYTES or isinstance(output, Status):
            self._flush()

    def _add(self, topic: str, body: Body) -> None:
        self._gathered += self._encoder.encode({"topic": topic, **body}) + b"\n"
