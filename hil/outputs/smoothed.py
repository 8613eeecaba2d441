"""The sink of ``replay --smooth``: it keeps the run on disk, and writes its rows afterwards."""

import os
import pickle
import tempfile
from array import array
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from fusion.output.smoothing import Smoothing
from fusion.solution import Solutions
from hil.sinks import Published, Sink, SinkError


class DiskList:
    """A list in a file that has no name, so that nothing is left of it whatever happens."""

    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self._folder, self._ends = folder, array("q", [0])
        try:
            self._file = stack.enter_context(tempfile.TemporaryFile(dir=folder, buffering=0))
        except OSError as error:
            raise self._no_room(error) from error

    def append(self, item: Any) -> None:
        data = memoryview(pickle.dumps(item, pickle.HIGHEST_PROTOCOL))
        self._ends.append(self._ends[-1] + len(data))
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            raise self._no_room(error) from error

    def __len__(self) -> int:
        return len(self._ends) - 1

    def __getitem__(self, index: int) -> Any:
        start, end = self._ends[index], self._ends[index + 1]
        return pickle.loads(os.pread(self._file.fileno(), end - start, start))

    def _no_room(self, error: OSError) -> SinkError:
        return SinkError(
            f"{self._folder}: smoothing cannot keep its work there: {error.strerror}; "
            "give --out a folder with more room"
        )


class Smoothed:
    """Its work goes beside ``out``, since the folder for temporary files may be in memory."""

    def __init__(self, out: Path, stack: ExitStack) -> None:
        is_stream = out.exists() and not out.is_file()
        folder = Path(tempfile.gettempdir()) if is_stream else out.resolve().parent
        self.smoothing = Smoothing(lambda: DiskList(folder, stack))
        self.written = 0
        self.rows = 0
        """How many the forward pass has given; ``--start`` holds back the first."""

    def write(self, output: Published) -> None:
        if isinstance(output, Solutions):
            self.rows += len(output.rows)

    def finish(self, sink: Sink, tick: Callable[[], None] = lambda: None) -> None:
        """Make the backward pass and write its rows, calling ``tick`` as ``written`` grows."""
        skipped = self.smoothing.rows - self.rows
        for solutions in self.smoothing.solutions():
            rows, skipped = solutions.rows[skipped:], max(skipped - len(solutions.rows), 0)
            if len(rows):
                sink.write(Solutions(rows, solutions.excluded))
                self.written += len(rows)
                tick()
